"""Segmentation: tracks with a prediction on every point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_uandi.errors import UandiError
from napari_uandi.tracks import Calibration, Tracks

UNCLASSIFIED = "unclassified"
PROVENANCE_KEY = "segmentation"
CLASS_COLUMNS = ("state", "diffusion_model")
SEGMENT_COLUMNS = (*CLASS_COLUMNS, "alpha", "alpha_low", "alpha_high", "K", "D", "long_time_D", "confidence")


def is_segmented(tracks: Tracks) -> bool:
    """Whether `tracks` carry a result, as they do when a saved one is read."""
    return PROVENANCE_KEY in tracks.provenance


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What `segment` returns. `Segmentation(read_tracks(path))` reopens a saved one.

    `tracks.provenance["segmentation"]` describes it:

    - `model`, `checksum`: the model's name and the SHA-256 of its file (None for DC-MSS)
    - `version`: the version of this package
    - `settings`: the arguments that shaped the result
    - `columns`: the columns that were predicted; all others are the user's
    - `renamed`: input columns that clashed with those, as {old name: new name}
    - `classes`: {class column: its classes, without "unclassified"}
    - `warnings`: sentences that give reasons to doubt the result
    """

    tracks: Tracks

    def __post_init__(self) -> None:
        if not is_segmented(self.tracks):
            raise UandiError(
                "These tracks hold no result. Segment them first; a saved CSV result also needs "
                "the JSON file that was written beside it."
            )
        missing = [name for name in self.columns if name not in self.points]
        if missing:
            raise UandiError(f"The result has lost its column {', '.join(missing)}. Segment it again.")

    def __repr__(self) -> str:
        return f"<Segmentation: {self.summary()}>"

    @property
    def points(self) -> pd.DataFrame:
        """Every input point, in the input's order, with its prediction."""
        return self.tracks.table

    @property
    def calibration(self) -> Calibration:
        return self.tracks.calibration

    @property
    def info(self) -> dict[str, Any]:
        return self.tracks.provenance[PROVENANCE_KEY]

    @property
    def columns(self) -> list[str]:
        """The columns of `points` that were predicted."""
        return list(self.info["columns"])

    @property
    def classes(self) -> dict[str, list[str]]:
        """The classes of each predicted class column. Empty for a model that gives only alpha."""
        return self.info["classes"]

    @property
    def warnings(self) -> list[str]:
        return list(self.info["warnings"])

    @cached_property
    def segment_starts(self) -> np.ndarray:
        """Row `i` of `segments` is the points `tracks.order[segment_starts[i]:segment_starts[i + 1]]`."""
        numbers = self.points["segment"].to_numpy()[self.tracks.order]
        begins = np.r_[True, numbers[1:] != numbers[:-1], True]
        begins[self.tracks.starts] = True
        return np.flatnonzero(begins)

    @cached_property
    def segments(self) -> pd.DataFrame:
        """One row per segment: `track_id, segment, first_frame, last_frame, n_points`, and its values."""
        order, starts = self.tracks.order, self.segment_starts
        values = [name for name in SEGMENT_COLUMNS if name in self.columns]
        table = self.points[["track_id", "segment", *values]].iloc[order[starts[:-1]]].reset_index(drop=True)
        frames = self.points["frame"].to_numpy()
        table.insert(2, "first_frame", frames[order[starts[:-1]]])
        table.insert(3, "last_frame", frames[order[starts[1:] - 1]])
        table.insert(4, "n_points", np.diff(starts))
        return table

    def summary(self) -> str:
        """The counts of tracks, points and segments, and each class's share of the points."""
        segments = self.segments
        text = f"{self.tracks.n_tracks:,} tracks, {len(self.points):,} points, {len(segments):,} segments."
        for column, classes in self.classes.items():
            shares = segments.groupby(column, observed=True)["n_points"].sum() / len(self.points)
            listed = [f"{name} {shares[name]:.1%}" for name in (*classes, UNCLASSIFIED) if name in shares]
            text += f" Points: {', '.join(listed)}."
        first = next(name for name in SEGMENT_COLUMNS if name in self.columns)
        judged = segments[first] != UNCLASSIFIED if first in CLASS_COLUMNS else segments[first].notna()
        too_short = self.tracks.n_tracks - segments.loc[judged, "track_id"].nunique()
        if too_short:
            subject = "1 track is" if too_short == 1 else f"{too_short:,} tracks are"
            text += f" {subject} too short to judge and {UNCLASSIFIED}."
        return text
