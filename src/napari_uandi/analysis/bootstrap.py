"""95% intervals from resampling whole files or whole tracks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

RESAMPLES = 1000
_MOST_UNITS = 2000
_VALUE_BINS = 2000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic, its value in each resample, and the number of files or tracks that bear on it."""

    value: float
    resampled: np.ndarray
    support: int
    limits: tuple[float, float] = (0, np.inf)
    exposure: float | None = None
    """For a rate, the time over which its events were counted."""

    @property
    def variance(self) -> float:
        """NaN where the resamples cannot tell: one unit only, or an event that never happened."""
        finite = self.resampled[np.isfinite(self.resampled)]
        if self.support < 2 or not len(finite) or np.ptp(finite) <= 1e-12 * abs(self.value):
            return np.nan
        counting = self.value / self.exposure if self.exposure else 0
        return float(max(finite.var() * self.support / (self.support - 1), counting))

    def interval(self) -> tuple[float, float]:
        low, high = _interval(self.value, self.resampled, self.variance, self.support - 1)
        if self.exposure:
            # A few files can agree by luck, but a count is never surer than Poisson's exact interval.
            events = round(self.value * self.exposure)
            low = np.fmin(low, special.gammaincinv(events, 0.025) / self.exposure if events else 0)
            high = np.fmax(high, special.gammaincinv(events + 1, 0.975) / self.exposure)
        return float(np.maximum(low, self.limits[0])), float(np.minimum(high, self.limits[1]))


def difference(first: Estimate, second: Estimate) -> tuple[float, float, float]:
    """`second` less `first`, and its interval, with Welch's degrees of freedom."""
    value = second.value - first.value
    variances = np.nan_to_num([first.variance, second.variance])
    if min(first.support, second.support) < 2 or not variances.any():
        return value, np.nan, np.nan
    freedom = variances.sum() ** 2 / (variances**2 / [first.support - 1, second.support - 1]).sum()
    return value, *_interval(value, second.resampled - first.resampled, variances.sum(), freedom)


def _interval(value: float, resampled: np.ndarray, variance: float, freedom: float) -> tuple[float, float]:
    """The percentile interval, stretched to the width of Student's.

    Left as it is, the interval from three files holds the truth only three times in four.
    """
    if np.isnan(variance):
        return np.nan, np.nan
    low, high = np.nanquantile(resampled, [0.025, 0.975])
    low, high = min(low, value), max(high, value)
    if low == high:
        return np.nan, np.nan
    stretch = max(1.0, 2 * special.stdtrit(freedom, 0.975) * np.sqrt(variance) / (high - low))
    return value - stretch * (value - low), value + stretch * (high - value)


class Resampler:
    """Draws `count` independent units with replacement, the same draws for every statistic.

    Thousands of tracks are first dealt into 2,000 random groups, which are as independent as the tracks.
    """

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self.size = min(count, _MOST_UNITS)
        self._groups = rng.permutation(count) % self.size
        draws = rng.multinomial(self.size, np.full(self.size, 1 / self.size), RESAMPLES)
        self._weights = np.ascontiguousarray(draws.T, float)

    def totals(
        self, units: np.ndarray, kinds: np.ndarray, n_kinds: int, amounts: np.ndarray | None = None
    ) -> np.ndarray:
        """The sum of `amounts`, or the count, for each kind (rows) and unit (columns)."""
        cells = np.asarray(kinds, np.int64) * self.size + self._groups[units]
        return np.bincount(cells, amounts, n_kinds * self.size).reshape(n_kinds, self.size).astype(float)

    def ratio(self, above: np.ndarray, below: np.ndarray, highest: float = np.inf) -> Estimate:
        """The ratio of two rows of `totals`, each summed over the units."""
        with np.errstate(divide="ignore", invalid="ignore"):
            sums = np.stack([above, below]) @ self._weights
            return Estimate(
                above.sum() / below.sum(), sums[0] / sums[1], int(np.count_nonzero(below)), (0, highest)
            )

    def rate(self, events: np.ndarray, time: np.ndarray) -> Estimate:
        return replace(self.ratio(events, time), exposure=time.sum())

    def median(self, units: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Estimate:
        if not len(values):
            return Estimate(np.nan, np.full(RESAMPLES, np.nan), 0)
        order = np.argsort(values)
        groups, values, weights = self._groups[units][order], values[order], weights[order]
        # Resampled medians are read off 2,000 bins of equal count, which keeps a million segments quick.
        bins = np.arange(len(values)) * min(len(values), _VALUE_BINS) // len(values)
        cumulative = np.cumsum(
            sparse.csr_array((weights, (bins, groups)), shape=(bins[-1] + 1, self.size)) @ self._weights,
            axis=0,
        )
        middles = (np.bincount(bins, values) / np.bincount(bins))[
            (cumulative < cumulative[-1] / 2).sum(axis=0)
        ]
        resampled = np.where(cumulative[-1] > 0, middles, np.nan)
        # A handful of values, such as one per file, need not span the truth.
        limits = (values[0], values[-1]) if len(values) > 5 else (0, np.inf)
        return Estimate(weighted_quantile(values, weights, 0.5), resampled, len(np.unique(groups)), limits)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """The quantile of `values`, each repeated `weights` times. NaN values do not count."""
    known = np.isfinite(values)
    if not known.any():
        return np.nan
    return float(np.quantile(values[known], share, weights=weights[known], method="inverted_cdf"))
