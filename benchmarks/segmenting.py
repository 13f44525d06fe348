"""Time `segment` on the paper's large job, against the forward pass of the paper-size network.

python benchmarks/segmenting.py            the ratio of speeds, and peak memory
python benchmarks/segmenting.py --scaling  also ten times the job, and one very long track
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import napari_uandi as uandi

TRACKS, LONGEST = 70_221, 1406


def large_job() -> pd.DataFrame:
    """70,221 tracks, about 98.6% of them of at most 100 points, with about 1.4 million points."""
    lengths = (5.8 + np.random.default_rng(0).lognormal(2.09, 1.14, TRACKS)).astype(int).clip(max=LONGEST)
    lengths[0] = LONGEST
    parts = [
        uandi.simulate(length=part, seed=seed)
        .table[["track_id", "frame", "x", "y"]]
        .assign(track_id=lambda t, seed=seed: t["track_id"] * 8 + seed)
        for seed, part in enumerate(np.array_split(lengths, 8))
    ]
    return pd.concat(parts, ignore_index=True)


def one_track(points: int) -> pd.DataFrame:
    x, y = np.random.default_rng(0).normal(size=(2, points)).cumsum(axis=1)
    return pd.DataFrame({"track_id": 0, "frame": np.arange(points), "x": x, "y": y})


def paper_rate() -> float:
    import torch

    from napari_uandi.networks.config import PRESETS
    from napari_uandi.networks.network import Heads, Network

    network, times = Network(PRESETS["paper-64"], Heads(value=True)).eval(), []
    with torch.inference_mode():
        for _ in range(4):
            began = time.perf_counter()
            network(torch.randn(32 * 500, 2), np.full(32, 500))
            times.append(time.perf_counter() - began)
    return 32 * 500 / min(times)


def measure(copies: int, long_track: int = 0) -> tuple[int, float, float]:
    """Points, seconds from DataFrame to result, and this process's peak memory in GB."""
    warnings.simplefilter("ignore", uandi.UandiWarning)
    table = one_track(long_track) if long_track else large_job()
    table = pd.concat(
        [table.assign(track_id=table["track_id"] * copies + copy) for copy in range(copies)],
        ignore_index=True,
    )
    uandi.segment(table.head(50))
    times = []
    for _ in range(3 if copies == 1 else 1):
        began = time.perf_counter()
        uandi.segment(table, device="cpu")
        times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return len(table), min(times), peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaling", action="store_true")
    jobs = {"large job": (1, 0)}
    if parser.parse_args().scaling:
        jobs |= {
            "ten times that": (10, 0),
            "one track of 100,000": (1, 10**5),
            "one track of a million": (1, 10**6),
        }
    # A new process for each, so that each has its own peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        baseline = pool.submit(paper_rate).result()
        print(f"paper-size network, forward pass: {baseline:,.0f} points/s")
        for name, job in jobs.items():
            points, seconds, peak = pool.submit(measure, *job).result()
            rate = points / seconds
            print(
                f"{name}: {points:,} points, {seconds:.2f} s, {rate:,.0f} points/s, {rate / baseline:.1f} "
                f"times, peak {peak:.2f} GB"
            )


if __name__ == "__main__":
    main()
