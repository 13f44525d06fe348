"""A table as people really save it gives the same tracks as a clean one."""

import codecs

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_uandi import UandiError
from napari_uandi.io import read_tracks

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
TITLES = ["Tracks of cell 3, x and y", "# exported 2024-05-06", "pixel size,0.16,interval,0.03", "sep=;", ""]


@settings(max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    encoding=st.sampled_from(ENCODINGS),
    separator=st.sampled_from([",", ";", "\t", "|", ", ", " ", "   "]),
    mark=st.sampled_from(".,"),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.lists(st.sampled_from(TITLES), max_size=3),
    order=st.permutations(["track_id", "frame", "x", "y"]),
    habits=st.sets(st.sampled_from(["quotes", "units", "gap", "trailing", "ragged", "footer", "no end"])),
)
def test_any_way_of_saving(
    points, saved, same_points, encoding, separator, mark, case, line_end, titles, order, habits
):
    def line(cells):
        quote = '"' * ("quotes" in habits or (mark == "," and "," in separator))
        return separator.join(f"{quote}{cell}{quote}" for cell in cells) + separator * ("trailing" in habits)

    rows = [
        line(str(v).replace(".", mark) for v in row) for row in points[list(order)].itertuples(index=False)
    ]
    if "ragged" in habits:
        rows[5] += separator * 2
    if "gap" in habits:
        rows[3:3] = ["", separator * 3]
    units = [line("(µm)" if name in "xy" else "-" for name in order)] * ("units" in habits)
    lines = [*titles, line(map(case, order)), *units, *rows, *["End of export"] * ("footer" in habits)]
    text = line_end.join(lines) + line_end * ("no end" not in habits)
    tracks = read_tracks(saved(text.encode(encoding)))
    same_points(tracks, points)
    assert tracks.calibration.unit == ("µm" if units else "px")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "999.25", "1,001.75"], [1234.5, 999.25, 1001.75]),
        (["1.234,5", "999,25", "1.001,75"], [1234.5, 999.25, 1001.75]),
        (["1 234,5", "−2,5", "1,5E-3"], [1234.5, -2.5, 0.0015]),
        (["194,418", "194,611", "0"], [194.418, 194.611, 0]),
    ],
)
def test_spellings_of_numbers(saved, cells, values):
    text = "track;frame;x;y\n" + "".join(f"1;{n};{cell};{cell}\n" for n, cell in enumerate(cells))
    assert read_tracks(saved(text)).table["x"].tolist() == values


def test_a_comma_that_may_mean_thousands_is_not_guessed(saved):
    with pytest.raises(UandiError, match=r"'1,002'.*more than one way"):
        read_tracks(saved("track;frame;x;y\n1;0;998;5\n1;1;1,002;6\n"))


@pytest.mark.parametrize("ids", [["007", "7"], ["1.1", "1.10"], ["NA", "b"], ["9" * 20, "9" * 19 + "8"]])
def test_ids_that_would_merge_as_numbers_stay_text(saved, ids):
    text = "track_id,frame,x,y\n" + "".join(f"{i},{frame},1.5,2.5\n" for i in ids for frame in range(2))
    assert read_tracks(saved(text)).table["track_id"].unique().tolist() == ids


def test_joined_files_and_a_totals_row(points, saved, same_points):
    parts = [codecs.BOM_UTF8 + part.to_csv(index=False).encode() for part in (points[:5], points[5:])]
    tracks = read_tracks(saved(b"".join(parts) + b"Total,32,900.5,901.5\n"))
    same_points(tracks, points)
    assert "1 row holds text but no number: left out." in tracks.notes
    assert "The row 'Total' at the end is left out." in tracks.notes


def test_row_names_from_r_and_a_frame_index_from_trackpy(points, saved, same_points):
    same_points(read_tracks(saved(points.to_csv(sep=" ", index_label=False))), points)
    tracks = read_tracks(saved(points.set_index("frame", drop=False).to_csv()))
    assert list(tracks.table) == list(points)


def test_other_columns_are_kept(points, saved):
    table = points.assign(mass=1.5, note=['a "b",\nc', *["d"] * 11], code="007")
    pd.testing.assert_frame_equal(read_tracks(saved(table.to_csv(index=False))).table, table)


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ("1,2,3.5", "cut off in the middle of line 4"),
        ("1,2,3,5,4,5\n", "Line 4 has 6 cells"),
        ('1,2,3.5,"4.5\n1,3,3.5,4.5\n', "quotation mark"),
        ("1,2,about 3,4.5\n", "'x' has 'about 3' in data row 3"),
    ],
)
def test_broken_rows_are_named(saved, last, cause):
    with pytest.raises(UandiError, match=cause):
        read_tracks(saved(f"track_id,frame,x,y\n1,0,1.5,2.5\n1,1,1.5,2.5\n{last}"))
