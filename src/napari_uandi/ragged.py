"""Sequences of unequal length, stored end to end, so that no Python loop runs per track."""

from itertools import pairwise

import numpy as np


def starts(lengths: np.ndarray) -> np.ndarray:
    """The index of each sequence's first element."""
    return np.cumsum(lengths) - lengths


def owners(lengths: np.ndarray) -> np.ndarray:
    """For each element, the number of its sequence."""
    return np.repeat(np.arange(len(lengths)), lengths)


def places(lengths: np.ndarray) -> np.ndarray:
    """For each element, its index within its sequence."""
    return np.arange(np.sum(lengths)) - np.repeat(starts(lengths), lengths)


def ranges(first: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(first[i], first[i] + lengths[i])` for every i, end to end."""
    return np.arange(np.sum(lengths)) + np.repeat(first - starts(lengths), lengths)


def cumsum(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Running sums that start again with each sequence. No sequence may be empty."""
    total = np.cumsum(values, axis=0, dtype=np.float64)
    before = np.concatenate([np.zeros_like(total[:1]), total[starts(lengths)[1:] - 1]])
    return total - np.repeat(before, lengths, axis=0)


def sums(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The sum of each sequence. No sequence may be empty."""
    return np.add.reduceat(values, starts(lengths), axis=0, dtype=np.float64)


def means(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return (sums(values, lengths).T / lengths).T


def lengths_from(begins: np.ndarray) -> np.ndarray:
    """The lengths of the sequences whose first elements are marked True."""
    return np.diff(np.r_[np.flatnonzero(begins), len(begins)])


def beginnings(lengths: np.ndarray) -> np.ndarray:
    """True at each sequence's first element."""
    begins = np.zeros(np.sum(lengths), bool)
    begins[starts(lengths)] = True
    return begins


def batches(lengths: np.ndarray, size: int) -> list[slice]:
    """Runs of whole sequences, each of about `size` elements, or of one longer sequence."""
    edges = np.r_[0, np.flatnonzero(np.diff(starts(lengths) // size)) + 1, len(lengths)]
    return [slice(low, high) for low, high in pairwise(edges) if high > low]


class Neighbours:
    """Looks along the last axis of an array without crossing from one sequence into the next."""

    def __init__(self, lengths: np.ndarray) -> None:
        self.place = places(lengths)
        self.remaining = np.repeat(lengths, lengths) - 1 - self.place
        self._inside: dict[int, np.ndarray] = {}

    def at(self, values: np.ndarray, offset: int) -> np.ndarray:
        """The value `offset` elements later, or zero where the sequence has none."""
        if offset not in self._inside:
            inside = self.remaining >= offset if offset > 0 else self.place >= -offset
            self._inside[offset] = inside.astype(np.float32)
        here, there = slice(None, -abs(offset)), slice(abs(offset), None)
        if offset < 0:
            here, there = there, here
        shifted = np.zeros(values.shape, np.float32)
        np.multiply(values[..., there], self._inside[offset][here], out=shifted[..., here])
        return shifted

    def window_sum(self, values: np.ndarray, reach: int) -> np.ndarray:
        total = values.astype(np.float32)
        for offset in range(1, reach + 1):
            total += self.at(values, offset) + self.at(values, -offset)
        return total
