import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from napari_uandi.analysis import metrics


def mask(size, *places):
    return np.isin(np.arange(size), places)


def test_point_scores_weigh_tracks_alike():
    lengths, true, predicted = np.array([1, 3]), np.array([0, 1, 1, 1]), np.array([1, 1, 1, 1])
    assert metrics.mae(true, predicted, lengths) == 0.5
    assert metrics.mean_dice(true, predicted, lengths) == 0.5
    assert metrics.confusion_matrix(true, predicted, 2).tolist() == [[0, 1], [0, 3]]


def test_changepoints_match_under_ten_points_off_and_within_their_track():
    scores = metrics.changepoint_scores(
        mask(200, 0, 20, 60, 98), mask(200, 29, 70, 100, 102), np.array([100, 100])
    )
    assert (scores.found, scores.false, scores.missed, scores.false_per_track) == (1, 2, 2, 1)
    assert (scores.precision, scores.recall, scores.f1) == pytest.approx((1 / 3,) * 3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(*[st.sets(st.integers(1, 79), min_size=1, max_size=8)] * 2)
def test_the_matching_is_the_largest_possible(true, found):
    near = csr_array(np.abs(np.subtract.outer(list(true), list(found))) < 10)
    scores = metrics.changepoint_scores(mask(80, *true), mask(80, *found), np.array([80]))
    assert scores.found == (maximum_bipartite_matching(near) >= 0).sum()
