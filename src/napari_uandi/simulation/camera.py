"""What a microscope does to a path: motion blur, localisation error and missed frames."""

import numpy as np

from napari_uandi import ragged

SUBSTEPS = 4


def expose(path: np.ndarray, substeps: np.ndarray, open_for: np.ndarray) -> np.ndarray:
    """One position per frame: the mean of the last `open_for` of that frame's `substeps` samples."""
    last = np.cumsum(substeps) - 1
    positions = path[last]
    for back in range(1, open_for.max()):
        rows = np.flatnonzero(open_for > back)
        positions[rows] += path[last[rows] - back]
    return positions / open_for[:, None]


def localisation_error(
    rng: np.random.Generator, lengths: np.ndarray, sigma: np.ndarray, dims: int
) -> np.ndarray:
    """Errors of deviation `sigma` per track. Some flicker, fade, or are worse in z."""
    count, total = len(lengths), lengths.sum()
    flicker = np.repeat(rng.uniform(0.1, 0.5, count) * (rng.random(count) < 0.2), lengths)
    deviation = np.repeat(sigma, lengths) * np.exp(flicker * rng.standard_normal(total) - flicker**2)
    # Bleaching and drifting out of focus change the error slowly.
    swing, phase = rng.uniform(0.1, 0.6, count) * (rng.random(count) < 0.15), rng.uniform(0, 2 * np.pi, count)
    turn = np.repeat(rng.uniform(1, 8, count) / lengths, lengths) * ragged.places(lengths)
    deviation *= np.exp(np.repeat(swing, lengths) * np.sin(turn + np.repeat(phase, lengths)))
    misplaced = np.repeat(rng.random(count) < 0.05, lengths) & (rng.random(total) < 0.02)
    deviation[misplaced] *= np.exp(
        rng.uniform(np.log(2), np.log(20), misplaced.sum())
    )  # a wrong spot was linked
    error = rng.standard_normal((total, dims)) * deviation[:, None]
    if dims > 1:
        stretch = rng.uniform(1, 3.0 if dims == 3 else 1.6, count)
        error[:, -1] *= np.repeat(
            np.where(rng.random(count) < (0.5 if dims == 3 else 0.1), stretch, 1), lengths
        )
    return error


def with_faults(rng: np.random.Generator, positions: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A few tracks jump to a neighbouring particle, and a few have frames that came early or late."""
    count, total = len(lengths), lengths.sum()
    steps = np.diff(positions, axis=0, prepend=positions[:1])
    steps[ragged.starts(lengths)] = 0
    uneven = np.repeat(rng.uniform(0.1, 0.45, count) * (rng.random(count) < 0.03), lengths)
    gain = np.exp(uneven * rng.standard_normal(total) - uneven**2)
    jumps = np.repeat(rng.random(count) < 0.05, lengths) & (rng.random(total) < 0.015)
    gain[jumps] = np.exp(rng.uniform(np.log(2.5), np.log(12), jumps.sum()))
    return positions + ragged.cumsum(steps * (gain - 1)[:, None], lengths)


def observed_frames(rng: np.random.Generator, lengths: np.ndarray, share_with_gaps: float) -> np.ndarray:
    """False at missed frames: single ones, and in some tracks blinks of several. Ends are observed."""
    count, total = len(lengths), lengths.sum()
    gapped = rng.random(count) < share_with_gaps
    rate = gapped * np.where(
        rng.random(count) < 0.85, rng.uniform(0, 0.12, count), rng.uniform(0.1, 0.35, count)
    )
    observed = rng.random(total) >= np.repeat(rate, lengths)
    blinks = np.flatnonzero(rng.random(total) < np.repeat(0.02 * gapped * (rng.random(count) < 0.2), lengths))
    observed[ragged.ranges(blinks, rng.integers(2, 11, len(blinks))).clip(max=total - 1)] = False
    observed[ragged.starts(lengths)] = observed[np.cumsum(lengths) - 1] = True
    return observed
