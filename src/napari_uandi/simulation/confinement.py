"""Confined motion: free steps held by a reflecting sphere or by a spring."""

import numpy as np

from napari_uandi import ragged
from napari_uandi.simulation.anomalous import directions


def points_in_ball(rng: np.random.Generator, count: int, dims: int) -> np.ndarray:
    return directions(rng, count, dims) * rng.random((count, 1)) ** (1 / dims)


def confine(
    steps: np.ndarray,
    lengths: np.ndarray,
    start: np.ndarray,
    radius: np.ndarray,
    pull: np.ndarray | float = 0.0,
) -> np.ndarray:
    """The steps that remain of free `steps` around the origin, for segments that begin at `start`.

    What overshoots `radius` is mirrored back along the radius. `pull` is the fraction of its
    distance from the centre that a particle loses with each step.
    """
    # Time runs in Python, and segments in NumPy: longest first, so the active ones are a slice.
    order = np.argsort(-lengths, kind="stable")
    active = len(lengths) - np.cumsum(np.bincount(lengths))[:-1]
    rows = ragged.starts(lengths)[order][ragged.places(active)] + ragged.owners(active)
    by_time = np.ascontiguousarray(steps[rows].T)
    position, wall = start[order].T, radius[order]
    keep = 1 - np.broadcast_to(pull, len(lengths))[order]
    for first, count in zip(ragged.starts(active).tolist(), active.tolist(), strict=True):
        position, step = position[:, :count], by_time[:, first : first + count]
        moved = position * keep[:count] + step
        distance = np.sqrt(np.add.reduce(moved * moved)) + 1e-300
        moved *= np.maximum(np.minimum(distance, 2 * wall[:count] - distance), -wall[:count]) / distance
        np.subtract(moved, position, out=step)
        position = moved
    confined = np.empty_like(steps)
    confined[rows] = by_time.T
    return confined
