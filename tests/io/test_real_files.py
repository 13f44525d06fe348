"""Public files from real trackers, against counts and values that were found without our readers."""

import pandas as pd
import pytest

from napari_uandi import Calibration
from napari_uandi.io import looks_like_spots, looks_like_tracks, read_spots, read_tracks


def test_every_file_has_its_published_counts(reference):
    expected = pd.read_csv(reference / "real/expected.tsv", sep="\t").dropna(subset="tracks")
    assert len(expected) > 20
    for row in expected.itertuples():
        tracks = read_tracks(reference / "real" / row.file)
        ids = tracks.table.get("source_track_id", tracks.table["track_id"])
        assert (ids.nunique(), len(tracks), tracks.dims) == (row.tracks, row.points, row.dims), row.file


@pytest.mark.parametrize(
    ("name", "calibration", "first"),
    [
        (
            "spot_on_ctcf.mat",
            Calibration(unit="µm", pixel_size=0.16, frame_interval=0.0075),
            (7, 0.8997, 10.4349),
        ),
        ("trackmate_tracks.xml", Calibration(unit="µm", frame_interval=0.06), (1, 22.6691, 27.7082)),
        ("imaris_3d.csv", Calibration(unit="µm"), (1, 611.141, 572.108)),
        ("trackmate_old_spots.csv", Calibration(), (10, 27.929, 23.326)),
        ("saspt.csv", Calibration(), (0, 288.3054, 482.5992)),
        ("crocker_grier.mat", Calibration(), (1, 296.2922, 664.4503)),
        ("utrack_bare_row.mat", Calibration(), (1, 398.9147, 413.5070)),
        ("imagej_manual_latin1.txt", Calibration(), (1, 14, 40)),
    ],
)
def test_units_and_first_point(reference, name, calibration, first):
    tracks = read_tracks(reference / "real" / name)
    assert tracks.calibration == calibration
    assert tuple(tracks.table.loc[0, ["frame", "x", "y"]]) == pytest.approx(first, abs=1e-4)
    assert looks_like_tracks(reference / "real" / name)


@pytest.mark.parametrize(
    ("name", "count", "unit"), [("thunderstorm_unlinked.csv", 3, "nm"), ("beads_unlinked.xlsx", 4657, "px")]
)
def test_spot_tables(reference, name, count, unit):
    path = reference / "real" / name
    spots = read_spots(path)
    assert (len(spots.table), spots.calibration.unit) == (count, unit)
    assert looks_like_spots(path)
    assert not looks_like_tracks(path)
