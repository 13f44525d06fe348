import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def walks(tmp_path):
    """Write a table of random walks that lie far apart, as tracks or as unlinked spots."""

    def write(name, *, seed=0, n_tracks=3, linked=True):
        ids, frames = np.divmod(np.arange(n_tracks * 30), 30)
        steps = np.random.default_rng(seed).normal(0, 0.3, (n_tracks, 30, 2))
        table = pd.DataFrame(steps.cumsum(axis=1).reshape(-1, 2) + 50 * ids[:, None], columns=["x", "y"])
        table = table.assign(frame=frames, **({"track_id": ids} if linked else {}))
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(path, index=False)
        return path

    return write
