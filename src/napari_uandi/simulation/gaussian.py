"""Stationary Gaussian steps with a given autocovariance, by the method of Davies and Harte."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from napari_uandi import ragged

Covariance = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""(segment numbers, lags) -> the autocovariance of one axis, of shape (segments, lags)."""


def davies_harte(
    rng: np.random.Generator, covariance: Covariance, lengths: np.ndarray, dims: int, least_lags: int = 4
) -> np.ndarray:
    """Steps of shape (sum of lengths, dims), with independent axes.

    Segments of similar length share one FFT. The method is exact where the circulant embedding has
    no negative eigenvalue, as for fractional Gaussian noise; negative ones are set to zero.
    """
    steps = np.empty((lengths.sum(), dims))
    first = ragged.starts(lengths)
    sizes = 2 ** np.ceil(np.log2(np.maximum(lengths, least_lags))).astype(int)
    sizes = np.where(4 * np.maximum(lengths, least_lags) <= 3 * sizes, sizes * 3 // 4, sizes)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        eigenvalues = fft.dct(covariance(rows, np.arange(size + 1.0)), type=1).clip(0)
        amplitude = np.sqrt(eigenvalues * size).astype(np.float32)
        amplitude[:, [0, -1]] *= np.sqrt(2)  # these two Fourier modes are real
        modes = rng.standard_normal((dims, len(rows), 2 * size + 2), np.float32).view(np.complex64)
        series = fft.irfft(modes * amplitude).reshape(dims, -1)
        wanted = ragged.ranges(np.arange(len(rows)) * 2 * size, lengths[rows])
        steps[ragged.ranges(first[rows], lengths[rows])] = series.take(wanted, axis=1).T
    return steps


def fractional_noise(
    rng: np.random.Generator, lengths: np.ndarray, alpha: np.ndarray, dims: int
) -> np.ndarray:
    """The steps of fractional Brownian motion with exponent `alpha`, of variance 1 per axis."""

    def covariance(rows: np.ndarray, lags: np.ndarray) -> np.ndarray:
        msd = np.exp(np.outer(alpha[rows], np.log(np.r_[1, 1, lags[1:], len(lags)])))
        msd[:, 1] = 0
        return np.diff(msd, 2) / 2

    return davies_harte(rng, covariance, lengths, dims)
