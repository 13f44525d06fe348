"""Remove the motion that all particles share, and keep it in the table so that it can be put back."""

import numpy as np
import pandas as pd

_FEWEST_STEPS = 3


def _axes(table: pd.DataFrame) -> list[str]:
    return [name for name in ("x", "y", "z") if name in table]


def movie_positions(table: pd.DataFrame) -> pd.DataFrame:
    """`x, y[, z]` where the particles are in the movie: with any removed drift added back."""
    return pd.DataFrame({axis: table[axis] + table.get(f"drift_{axis}", 0) for axis in _axes(table)})


def drift_curve(table: pd.DataFrame) -> pd.DataFrame | None:
    """The removed drift as `frame, x, y[, z]`, or None if none was removed."""
    names = {f"drift_{axis}": axis for axis in _axes(table) if f"drift_{axis}" in table}
    if not names:
        return None
    return table.groupby("frame")[list(names)].first().rename(columns=names).reset_index()


def remove_drift(table: pd.DataFrame, unit: str) -> tuple[pd.DataFrame, list[str]]:
    """Subtract the summed mean step of each frame from a table sorted by track and frame."""
    axes, frames = _axes(table), table["frame"].to_numpy()
    successive = (np.diff(frames) == 1) & (np.diff(table["track_id"]) == 0)
    steps = pd.DataFrame(np.diff(table[axes].to_numpy(float), axis=0)[successive])
    by_frame = steps.groupby(frames[1:][successive])
    counts = by_frame.size()
    # The mean of one or two steps is those particles' own motion. Subtracting it would freeze them.
    usable = counts >= _FEWEST_STEPS
    if not usable.any():
        return table, [f"Drift was not removed: no frame has the {_FEWEST_STEPS} tracks that it takes."]
    velocity = by_frame.mean()[usable]
    present, place = np.unique(frames, return_inverse=True)
    velocities = np.column_stack([np.interp(present, velocity.index, velocity[axis]) for axis in velocity])
    drift = np.cumsum(velocities * np.diff(present, prepend=present[0])[:, None], axis=0)
    table = table.copy()
    for axis, shift in zip(axes, drift[place].T, strict=True):
        table[axis] = table[axis] - shift
        table[f"drift_{axis}"] = table.get(f"drift_{axis}", 0) + shift

    typical = int(counts[usable].median())
    error = np.sqrt(by_frame.var()[usable].div(counts[usable], axis=0).to_numpy().mean())
    notes = [
        f"A drift of up to {np.linalg.norm(drift, axis=1).max():.3g} {unit} was removed, as measured from "
        f"about {typical} tracks per frame. Its own error, {error:.2g} {unit} per frame, is now part of "
        "every track, still ones too."
    ]
    if typical < 10:
        notes.append(f"With so few tracks, removing drift lowers D by about {1 / typical:.0%}.")
    if guessed := len(present) - 1 - len(velocity):
        notes.append(f"The drift was interpolated in {guessed:,} frames that have too few tracks.")
    return table, notes
