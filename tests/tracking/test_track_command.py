import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_uandi.io import read_tracks


def msd(table, lags):
    """The pooled MSD in px², from a frame-by-track grid."""
    grid = table.pivot(index="frame", columns="track_id", values=["x", "y"]).to_numpy()
    return np.array([2 * np.nanmean((grid[lag:] - grid[:-lag]) ** 2) for lag in lags])


def test_a_movie_with_a_mask(lab, uandi_command, tmp_path):
    shape = (10, 64, 64)
    movie = lab.film(lab.spots(5, shape), shape).astype(np.uint8)
    header = {"axes": "TYX", "unit": "um", "finterval": 0.02}
    tifffile.imwrite(tmp_path / "m.tif", movie, imagej=True, resolution=(10, 10), metadata=header)
    tifffile.imwrite(tmp_path / "left.tif", np.tile(np.arange(64) < 40, (64, 1)).astype(np.uint8))
    code, _, notes = uandi_command(
        "track",
        tmp_path / "m.tif",
        "-o",
        tmp_path / "t.csv",
        "--diameter",
        8,
        "--mask",
        tmp_path / "left.tif",
    )
    tracks = read_tracks(tmp_path / "t.csv")
    assert code == 0 and "diameter 9 px" in notes and tracks.table["x"].max() < 40
    assert (tracks.calibration.pixel_size, tracks.calibration.frame_interval) == (0.1, 0.02)


def test_a_spot_table(lab, uandi_command, tmp_path):
    lab.spots(5).drop(columns="particle").to_csv(tmp_path / "spots.csv", index=False)
    assert uandi_command("track", tmp_path / "spots.csv", "-o", tmp_path / "t.csv")[0] == 0
    assert pd.read_csv(tmp_path / "t.csv").groupby("track_id").size().tolist() == [20] * 5
    code, _, error = uandi_command("track", tmp_path / "spots.csv", "-o", tmp_path / "spots.csv")
    assert code == 2 and "overwritten" in error


@pytest.mark.parametrize("name", ["broken.tif", "film.avi"])
def test_bad_input_exits_with_2(uandi_command, tmp_path, name):
    (tmp_path / name).write_text("not a movie")
    code, _, error = uandi_command("track", tmp_path / name, "-o", tmp_path / "t.csv")
    assert code == 2 and name in error and not (tmp_path / "t.csv").exists()


def test_real_beads_in_water(reference, uandi_command, tmp_path):
    uandi_command("track", reference / "real/beads_in_water.tif", "--remove-drift", "-o", tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    table = table[table.groupby("track_id")["x"].transform("size") >= 25]
    lags = np.arange(1, 11)
    exponent, intercept = np.polyfit(np.log(lags / 24), np.log(msd(table, lags) * 0.3509**2), 1)
    assert table["track_id"].nunique() >= 80
    assert 0.35 < np.exp(intercept) / 4 < 0.47 and exponent == pytest.approx(1, abs=0.1)


def test_real_spots_give_the_stokes_einstein_coefficient(reference, uandi_command, tmp_path):
    uandi_command("track", reference / "real/beads_unlinked.xlsx", "-o", tmp_path / "t.csv")
    lags = np.arange(1, 5)
    slope = np.polyfit(lags * 0.01, msd(pd.read_csv(tmp_path / "t.csv"), lags) * 0.1**2, 1)[0]
    assert 0.9 < slope / 4 < 1.3
