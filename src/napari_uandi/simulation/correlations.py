"""The four long-time velocity correlations of the U-AnDi paper (its Table II).

Each maps the label of every segment and the lags to C(lag), of shape (segments, lags). The label
is the long-time D, or alpha for Mittag-Leffler.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from napari_uandi.simulation.gaussian import davies_harte

TAU, SLOW_TAU, FAST_SHARE, OMEGA = 10.0, 20.0, 0.5, 0.1


def exponential(D: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.outer(D / TAU, np.exp(-lags / TAU))


def multi_exponential(D: np.ndarray, lags: np.ndarray) -> np.ndarray:
    shape = FAST_SHARE * np.exp(-lags / TAU) + (1 - FAST_SHARE) * np.exp(-lags / SLOW_TAU)
    return np.outer(D / (FAST_SHARE * TAU + (1 - FAST_SHARE) * SLOW_TAU), shape)


def damped_cosine(D: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.outer(D * (1 + (TAU * OMEGA) ** 2) / TAU, np.exp(-lags / TAU) * np.cos(OMEGA * lags))


def mittag_leffler_decay(order: float, times: np.ndarray) -> np.ndarray:
    """E_λ(-t^λ) for 0 < λ < 2, from its spectral integral; the series cancels badly at long times."""
    if order == 1:
        return np.exp(-times)
    span = np.pi * min(order, 2 - order)
    nodes, weights = _quadrature()
    with np.errstate(over="ignore"):
        rates = np.minimum((np.sin(span * nodes) / np.sin(span * (1 - nodes))) ** (1 / order), 1e30)
    integral = np.exp(-np.outer(times, rates)) @ weights * span / (order * np.pi)
    if order < 1:
        return integral
    pole = np.exp(1j * np.pi / order)
    return 2 / order * np.exp(times * pole).real - integral


@lru_cache(maxsize=1)
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(160)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=1024)
def _mittag_leffler_row(order: float, count: int) -> np.ndarray:
    return mittag_leffler_decay(order, np.arange(count) / TAU) / TAU**order


def mittag_leffler(alpha: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.array([_mittag_leffler_row(round(2 - value, 9), len(lags)) for value in alpha])


CORRELATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "exp": exponential,
    "multi-exp": multi_exponential,
    "exp-cos": damped_cosine,
    "mittag-leffler": mittag_leffler,
}


def correlated_steps(
    rng: np.random.Generator, name: str, lengths: np.ndarray, labels: np.ndarray, dims: int
) -> np.ndarray:
    # The embedding must outlast the correlation, or it has negative eigenvalues. Mittag-Leffler
    # near λ = 2 rings for hundreds of frames.
    least_lags = 1024 if name == "mittag-leffler" else 128
    return davies_harte(
        rng, lambda rows, lags: CORRELATIONS[name](labels[rows], lags), lengths, dims, least_lags
    )
