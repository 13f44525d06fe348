"""`segment`: from tracks and a model to a result."""

import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

import napari_uandi
from napari_uandi import ragged
from napari_uandi.errors import UandiError, UandiWarning
from napari_uandi.io import read_tracks
from napari_uandi.models import load_model
from napari_uandi.models.devices import choose_device
from napari_uandi.models.model import Model
from napari_uandi.models.registry import DC_MSS
from napari_uandi.progress import Progress, silent
from napari_uandi.results import PROVENANCE_KEY, UNCLASSIFIED, Segmentation, is_segmented
from napari_uandi.segmentation import dcmss, doubts
from napari_uandi.segmentation.changepoints import PAPER_EPSILON
from napari_uandi.segmentation.labelling import Labeller, Labels
from napari_uandi.segmentation.pieces import FEWEST_POINTS, LONGEST_GAP, Pieces
from napari_uandi.tracks import Tracks

THRESHOLD_RANGE = (0.97, 0.12)  # at sensitivity 0 and 1


def as_tracks(tracks: Tracks | Segmentation | pd.DataFrame | str | Path) -> Tracks:
    if isinstance(tracks, Segmentation):
        return tracks.tracks
    return tracks if isinstance(tracks, Tracks) else read_tracks(tracks)


def check_dimensions(model: Model, tracks: Tracks) -> None:
    if model.card.network.inputs == "positions" and tracks.dims != 2:
        raise UandiError(
            f"{model.card.name} takes 2D tracks only, and these are {tracks.dims}D. Use general."
        )


def warn(sentences: list[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, UandiWarning, stacklevel=3)


def segment(
    tracks: Tracks | Segmentation | pd.DataFrame,
    model: str | Path | Model = "general",
    *,
    device: str = "auto",
    sensitivity: float = 0.5,
    postprocessing: Literal["head", "paper"] = "head",
    epsilon: float = PAPER_EPSILON,
    progress: Progress = silent,
) -> Segmentation:
    """Cut tracks where their motion changes, and describe each segment.

    Parameters
    ----------
    tracks
        From `read_tracks`, or a DataFrame in pixels and frames. An earlier result is replaced.
    model
        A name from `list_models`, a model file, or "dc-mss" for that classical method.
    device
        "auto" takes CUDA, then MPS, then the CPU.
    sensitivity
        From 0 to 1. Raise it to find shorter and subtler segments, at the price of false changes.
    postprocessing, epsilon
        "paper" cuts where the point-wise class changes or the exponent jumps by more than
        `epsilon`, instead of using the changepoint head.
    progress
        Called with the fraction done and a phrase. It may raise `Cancelled`.

    Warns
    -----
    UandiWarning
        For each reason to doubt the result. They are also in `result.warnings`.
    """
    if not 0 <= sensitivity <= 1:
        raise UandiError(f"The sensitivity is {sensitivity}. Give a number from 0 to 1.")
    if postprocessing not in ("head", "paper") or not epsilon > 0:
        raise UandiError("The post-processing must be head or paper, and ε must be above zero.")
    tracks, chosen = as_tracks(tracks), choose_device(device)
    pieces = Pieces(tracks)
    reasons = doubts.about_tracks(tracks, pieces)
    settings: dict[str, Any] = {"sensitivity": sensitivity}
    if model == DC_MSS:
        labels = dcmss.label(pieces, sensitivity, progress)
        info: dict[str, Any] = {"model": DC_MSS, "checksum": None, "classes": {"state": list(dcmss.STATES)}}
    else:
        model = load_model(model)
        card, unit = model.card, None
        if card.whole_track:
            raise UandiError(
                f"{card.name} judges whole tracks and does not segment them. Use classify, or another model."
            )
        check_dimensions(model, tracks)
        if card.step_unit:
            unit, assumed = doubts.step_unit_in(tracks.calibration, card.step_unit, card.name)
            reasons += assumed
        as_in_paper = postprocessing == "paper" or not card.network.segment_heads
        settings = (
            {"postprocessing": "paper", "epsilon": epsilon}
            if as_in_paper
            else settings | {"postprocessing": "head"}
        )
        settings["device"] = str(chosen)
        threshold = float(
            np.interp(sensitivity, (0, 0.5, 1), (THRESHOLD_RANGE[0], card.threshold, THRESHOLD_RANGE[1]))
        )
        labeller = Labeller(
            model, chosen, tracks.calibration.time_step, threshold, epsilon if as_in_paper else None, unit
        )
        labels = labeller.label(pieces, progress)
        reasons += doubts.about_model(card, pieces, labels)
        classes = {card.class_column: list(card.classes)} if card.class_column else {}
        info = {"model": card.name, "checksum": model.checksum, "classes": classes}
    info |= {"version": napari_uandi.__version__, "settings": settings, "warnings": reasons}
    warn(reasons)
    return _result(tracks, pieces, labels, info)


def _result(tracks: Tracks, pieces: Pieces, labels: Labels, info: dict[str, Any]) -> Segmentation:
    table, renamed, notes = tracks.table, {}, []
    if is_segmented(tracks):
        earlier = tracks.provenance[PROVENANCE_KEY]
        table = table.drop(columns=earlier["columns"], errors="ignore")
        renamed = dict(earlier["renamed"])

    in_order = bool((np.diff(tracks.order) == 1).all())

    def unsorted(values: np.ndarray) -> np.ndarray:
        if in_order:
            return values
        restored = np.empty_like(values)
        restored[tracks.order] = values
        return restored

    columns: dict[str, Any] = {
        "segment": unsorted(ragged.cumsum(labels.begins, pieces.track_lengths).astype(np.int64) - 1)
    }
    for name, classes in info["classes"].items():
        codes = np.where(labels.classes < 0, len(classes), labels.classes)
        columns[name] = pd.Categorical.from_codes(unsorted(codes), [*classes, UNCLASSIFIED])
    for name in list(labels.numbers):
        columns[name] = unsorted(labels.numbers.pop(name))

    clashes = {}
    for name in columns.keys() & set(table.columns):
        clashes[name] = f"input_{name}"
        while clashes[name] in table.columns:
            clashes[name] = f"input_{clashes[name]}"
    notes += [f"The input's column {old} is kept as {new}." for old, new in sorted(clashes.items())]
    if split := len(pieces.counts) - tracks.n_tracks:
        notes.append(
            f"Gaps of more than {LONGEST_GAP} frames: {split:,}. A new segment begins after each, and a "
            f"piece of under {FEWEST_POINTS} points is {UNCLASSIFIED}."
        )
    table = pd.concat([table.rename(columns=clashes), pd.DataFrame(columns, copy=False)], axis=1)
    info |= {"columns": list(columns), "renamed": renamed | clashes}
    notes = list(dict.fromkeys([*tracks.notes, *notes]))
    return Segmentation(tracks.with_columns(table, tuple(notes), tracks.provenance | {PROVENANCE_KEY: info}))
