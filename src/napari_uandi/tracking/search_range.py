"""How far apart the spots are, and how far they move."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

_PAIRS_OF_FRAMES = 300


def rows_by_frame(frames: np.ndarray) -> dict[int, np.ndarray]:
    """The row numbers of each frame that has spots, in order of time."""
    order = np.argsort(frames, kind="stable")
    numbers, starts = np.unique(frames[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=False))


def bursts(length: int, count: int, size: int) -> list[int]:
    """`count` runs of `size` consecutive indices, spread over `range(length)`."""
    starts = np.linspace(0, max(length - size, 0), count).astype(int)
    return sorted({index for start in starts for index in range(start, min(start + size, length))})


def spacing(frames: np.ndarray, positions: np.ndarray) -> float:
    """The median distance from a spot to its nearest neighbour in the same frame."""
    groups = [rows for rows in rows_by_frame(frames).values() if len(rows) > 1]
    spots = [positions[groups[index]] for index in bursts(len(groups), 10, 1)]
    distances = np.concatenate([[], *(KDTree(these).query(these, 2)[0][:, 1] for these in spots)])
    distances = distances[distances > 0]
    return float(np.median(distances)) if len(distances) else np.inf


def suggest_range(frames: np.ndarray, positions: np.ndarray) -> float | None:
    """A range that holds nearly all steps of the fastest particles. None if no spots follow each other.

    Spots are chained to their mutual nearest neighbours in the next frame. A wrong pairing makes one
    long step, while a fast particle makes several in a row, so the median of three successive steps
    tells them apart. For Brownian motion in 2D the result is about 4.5 deviations of a step or more,
    which holds all but one step in 10,000.
    """
    following, steps = _chain(frames, positions)
    if np.isinf(steps).all():
        return None
    threes = np.stack([steps, steps[following], steps[following[following]]])
    limit = gap = spacing(frames, positions)
    # Each smaller limit shuts out more of the wrong pairings.
    for _ in range(3):
        runs = threes[:, (threes < limit).all(axis=0)]
        if runs.shape[1] >= 10:
            speeds = np.median(runs, axis=0)
            # Judged among the fast alone, so that a still majority does not set the range.
            speeds = speeds[speeds >= np.quantile(speeds, 0.95) / 3]
            limit = min(limit, 2.2 * np.quantile(speeds, 0.95))
        elif (steps < limit).any():
            limit = min(limit, 4 * np.median(steps[steps < limit]))
    # Where neighbours are far away, a wider margin costs nothing, and it helps across gaps.
    limit = max(limit, min(1.5 * limit, 0.25 * gap))
    return float(max(limit, 0.05 * gap if np.isfinite(gap) else 0)) or None


def _chain(frames: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's successor and its distance. A spot with none leads to an extra last row, infinitely far."""
    following, steps = np.full(len(frames) + 1, len(frames)), np.full(len(frames) + 1, np.inf)
    rows = rows_by_frame(frames)
    pairs = [(rows[a], rows[b]) for a, b in pairwise(rows) if b == a + 1]
    pairs = pairs or list(pairwise(rows.values()))
    enough = int(np.clip(20_000 * len(rows) / max(len(frames), 1), 30, _PAIRS_OF_FRAMES))
    for index in bursts(len(pairs), 5, -(-enough // 5)):
        before, after = pairs[index]
        distance, forward = KDTree(positions[after]).query(positions[before])
        backward = KDTree(positions[before]).query(positions[after])[1]
        mutual = backward[forward] == np.arange(len(before))
        following[before[mutual]], steps[before[mutual]] = after[forward[mutual]], distance[mutual]
    return following, steps
