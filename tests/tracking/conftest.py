from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from napari_uandi.simulation.movie import render_movie


def brownian_spots(n=20, shape=(20, 96, 96), step=0.8, drift=0.0, seed=0):
    """Particles that reflect 8 px (3 planes) inside the field. `step` is one deviation, or one each."""
    rng = np.random.default_rng(seed)
    length, *field = shape
    margin = np.array([3, 8, 8])[-len(field) :]
    span = np.array(field) - 1 - 2 * margin
    steps = rng.normal(size=(length, n, len(field))) * np.reshape(step, (-1, 1))
    walk = rng.uniform(0, span, (n, len(field))) + steps.cumsum(axis=0)
    walk = margin + span - np.abs(walk % (2 * span) - span) + np.arange(length)[:, None, None] * drift
    table = pd.DataFrame(walk.reshape(-1, len(field)), columns=list("zyx"[-len(field) :]))
    return table.assign(frame=np.repeat(np.arange(length), n), particle=np.tile(np.arange(n), length))


def film(truth, shape, **optics):
    return render_movie(truth["frame"], truth[list("zyx"[1 - len(shape) :])], shape, **optics)


def score(table, truth, reach=2.0):
    """Recall and precision of the points, the share of right links, and the error of position."""
    axes = [axis for axis in "xyz" if axis in truth]
    found, true = (np.column_stack([t[axes], 1000.0 * t["frame"]]) for t in (table, truth))
    distance, nearest = KDTree(true).query(found)
    hit = distance < reach
    particle = truth["particle"].to_numpy()[nearest]
    linked = np.diff(table["track_id"]) == 0
    return SimpleNamespace(
        recall=len(set(nearest[hit])) / len(truth),
        precision=hit.mean(),
        links=np.mean(np.diff(particle)[linked] == 0),
        error=np.median(distance[hit]),
    )


@pytest.fixture(scope="session")
def lab():
    return SimpleNamespace(spots=brownian_spots, film=film, score=score)
