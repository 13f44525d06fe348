import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def walks():
    """Tracks made without the project's simulators: `plan` is (frames, step deviation, drift) per segment."""

    def make(plan, tracks=20, noise=0.1, dims=2, seed=0):
        rng = np.random.default_rng(seed)
        frames, deviation, drift = np.array(plan).T
        deviation, drift = (np.repeat(values, frames.astype(int))[:, None] for values in (deviation, drift))
        heading = rng.normal(size=(tracks, 1, dims))
        heading /= np.linalg.norm(heading, axis=2, keepdims=True)
        steps = rng.normal(size=(tracks, len(drift), dims)) * deviation + drift * heading
        positions = steps.cumsum(axis=1) + rng.normal(0, noise, steps.shape)
        table = pd.DataFrame(positions.reshape(-1, dims), columns=list("xyz"[:dims]))
        table.insert(0, "frame", np.tile(np.arange(len(drift)), tracks))
        table.insert(0, "track_id", np.repeat(np.arange(tracks), len(drift)))
        return table

    return make
