"""Reading and saving the usual large job, beside plain pandas in the same run.

python benchmarks/reading.py [POINTS]

Times are CPU seconds, so that other work on the machine matters little.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from napari_uandi import read_tracks, write_tracks
from napari_uandi.tracks import Tracks

MEAN_LENGTH = 20


def simulated_points(count):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"track_id": np.cumsum(rng.random(count) < 1 / MEAN_LENGTH)})
    table["frame"] = table.groupby("track_id").cumcount()
    return table.assign(x=rng.normal(size=count).cumsum(), y=rng.normal(size=count).cumsum())


def with_result_columns(points):
    rng = np.random.default_rng(1)
    states = ["immobile", "confined", "free", "directed"]
    names = ["alpha", "alpha_low", "alpha_high", "K", "D", "confidence", "alpha_point"]
    numbers = {name: rng.random(len(points), np.float32) for name in names + [f"p_{s}" for s in states]}
    state = pd.Categorical.from_codes(rng.integers(4, size=len(points)), states)
    return points.assign(segment=0, state=state, **numbers)


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def compare(title, ours, theirs):
    own, plain = seconds(ours), seconds(theirs)
    print(f"| {title} | {own:.2f} | {plain:.2f} | {plain / own:.1f} |", flush=True)


def main(count):
    points = simulated_points(count)
    result = Tracks(with_result_columns(points))
    print(f"{count:,} points in {result.n_tracks:,} tracks; a result has {result.table.shape[1]} columns.\n")
    print("| Task | napari-uandi, s | pandas, s | Speed-up |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        table, csv, parquet, other = (Path(name, n) for n in ("in.csv", "out.csv", "out.parquet", "other"))
        points.to_csv(table, index=False)
        compare("Read a tracker's CSV", lambda: read_tracks(table), lambda: pd.read_csv(table))
        compare(
            "Save a result as CSV",
            lambda: write_tracks(result, csv),
            lambda: result.table.to_csv(other, index=False),
        )
        compare("Reopen it", lambda: read_tracks(csv), lambda: pd.read_csv(csv))
        compare(
            "Save it as Parquet",
            lambda: write_tracks(result, parquet),
            lambda: result.table.to_parquet(other),
        )
        compare("Reopen that", lambda: read_tracks(parquet), lambda: pd.read_parquet(other))
    print()
    for table in (points, simulated_points(10 * count)):
        print(f"A DataFrame of {len(table):,} points: {seconds(lambda t=table: read_tracks(t)):.2f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_400_000)
