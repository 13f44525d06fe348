"""From a model to its scores on fresh simulations."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_uandi.errors import UandiError
from napari_uandi.models import load_model
from napari_uandi.models.devices import choose_device
from napari_uandi.models.model import Model
from napari_uandi.networks.folding import for_inference
from napari_uandi.simulation.composite import Composition
from napari_uandi.simulation.tasks import TASKS, find_task
from napari_uandi.training.batches import TEST_STREAM, Diet
from napari_uandi.training.evaluation import Scorer


def evaluate(
    model: str | Path | Model,
    *,
    task: str | None = None,
    n_tracks: int = 500,
    length: int = 500,
    dims: int = 2,
    segments: tuple[int, int] | None = None,
    sigma: float | None = None,
    epsilon: float | str | None = None,
    seed: int = 0,
    device: str = "auto",
) -> dict[str, Any]:
    """Score a model on fresh simulations, by default of its own task and noise.

    With `epsilon`, the paper's post-processing replaces the changepoint head. "auto" chooses ε by
    the paper's rule, on a second set of simulations.
    """
    model = load_model(model)
    card = model.card
    if task is None and card.task not in TASKS:
        raise UandiError(
            f"{card.name} was fine-tuned on labelled tracks, so no simulator has its classes. Its card has "
            "its held-out scores."
        )
    chosen = find_task(task or card.task)
    if not set(card.classes) <= set(chosen.classes) or card.value_column not in (None, chosen.value_column):
        raise UandiError(
            f"The task {task} does not have the labels that {card.name} predicts. Choose {card.task}."
        )
    if min(n_tracks, length) < 2 or dims not in card.dims:
        raise UandiError(
            f"Score {card.name} on 2 or more tracks of 2 or more points, with dims among {card.dims}."
        )
    if epsilon == "auto" and (card.whole_track or not card.value_column):
        raise UandiError(f"ε applies to point-wise exponents, and {card.name} gives none. Leave it unset.")
    how = Composition(segments=segments, sigma=(card.sigma or None) if sigma is None else sigma)
    diet = Diet(lengths=((1.0, length, length),), dims=Diet.only(dims), compositions=((1.0, how),))
    network = for_inference(model.network, choose_device(device))

    def scorer(draw: int) -> Scorer:
        rng = np.random.default_rng([seed, TEST_STREAM, draw])
        tracks = diet.simulate(
            chosen.restricted_to(card.classes), card.network.inputs, rng, n_tracks * length
        )
        return Scorer(network, card.classes, tracks)

    if epsilon is None:
        return scorer(0).scores(card.threshold)
    value = scorer(1).best_epsilon() if epsilon == "auto" else float(epsilon)
    return scorer(0).scores(epsilon=value) | {"epsilon": value}
