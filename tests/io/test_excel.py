from pathlib import Path

import pandas as pd
import pytest

from napari_uandi import UandiError
from napari_uandi.io import looks_like_tracks, read_tracks


def test_the_sheet_with_the_tracks_is_found_below_its_title(points, same_points, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Area": [1, 2], "ID": [3, 4]}).to_excel(book, sheet_name="Area")
        points.to_excel(book, sheet_name="Position", startrow=2, startcol=1, index=False)
        book.sheets["Position"]["A1"] = "Position"
    same_points(read_tracks(path), points)
    assert looks_like_tracks(path)


def test_two_sheets_of_tracks_need_a_choice(points, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        points.to_excel(book, sheet_name="control")
        points[:5].to_excel(book, sheet_name="treated")
    with pytest.raises(UandiError, match="'control', 'treated'"):
        read_tracks(path)
    assert len(read_tracks(path, sheet="treated")) == 5


def test_excel_97():
    tracks = read_tracks(Path(__file__).parent / "fixtures/simulated_excel_97.xls")
    assert tracks.table[["track_id", "frame", "x", "y"]].to_numpy().tolist() == [
        [7, 1, 1.5, 2.5],
        [7, 2, 1.75, 2.25],
    ]
    assert tracks.calibration.unit == "µm"
