"""From a recipe to a model, and from a model to its scores on fresh simulations."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from napari_uandi.errors import UandiError
from napari_uandi.models import load_model
from napari_uandi.models.card import Card
from napari_uandi.models.devices import choose_device
from napari_uandi.models.model import Model, build_network, round_to_half
from napari_uandi.models.registry import check_destination
from napari_uandi.networks.config import NetworkConfig, find_preset
from napari_uandi.networks.folding import for_inference
from napari_uandi.progress import Progress, silent
from napari_uandi.simulation.composite import Composition
from napari_uandi.simulation.tasks import TASKS, Task, find_task
from napari_uandi.training.batches import Diet, Stream
from napari_uandi.training.checkpoints import Checkpoint, Update
from napari_uandi.training.evaluation import Scorer, loss_on
from napari_uandi.training.loop import fit, process_group
from napari_uandi.training.recipes import Recipe, find_recipe

# The second entry of a seed: training streams count up from 1, so these never meet them.
VALIDATION_STREAM, TEST_STREAM = 0, 2**31


def _card(recipe: Recipe, task: Task, network: NetworkConfig, parent: Model | None) -> Card:
    diet = recipe.diet
    if task.whole_track != (network.architecture == "wadnet"):
        raise UandiError(
            f"The task {recipe.task} and this network do not fit: only WADNet judges whole tracks."
        )
    if task.gives_K and not network.segment_heads:
        raise UandiError(f"The task {recipe.task} needs the heads of the compact network. Choose that one.")
    sigma = diet.compositions[0][1].sigma
    if sigma is None and not (task.gives_K or task.whole_track):
        sigma = task.sigma or 0.0
    return Card(
        name=recipe.name,
        purpose=recipe.purpose,
        task=recipe.task,
        network=network,
        class_column=task.class_column,  # type: ignore[arg-type]
        classes=task.classes,
        value_column=task.value_column,  # type: ignore[arg-type]
        gives_K=task.gives_K,
        dims=tuple(dims for dims, share in enumerate(diet.dims, start=1) if share),
        lengths=(min(low for _, low, _ in diet.lengths), max(high for _, _, high in diet.lengths)),
        sigma=sigma,
        parent=parent.as_parent() if parent else None,
        trained_on=f"Simulated tracks. {task.description}.",
        recipe=asdict(recipe),
        seed=recipe.seed,
    )


def train(
    recipe: Recipe | str,
    output: str | Path | None = None,
    *,
    parent: Model | None = None,
    device: str = "auto",
    compiled: bool = False,
    progress: Progress = silent,
    on_update: Callable[[Update], None] | None = None,
    keep_on_cancel: bool = False,
) -> Model:
    """Train a model on tracks that are simulated as it goes.

    Parameters
    ----------
    recipe
        A `Recipe`, or a key of `RECIPES`.
    output
        Where to save the model. A checkpoint and a loss log are kept beside it, and the same call
        resumes from them; the number of steps may change between calls.
    parent
        A loaded model to start from, in place of the recipe's.
    compiled
        Use torch.compile, and bfloat16 on processors that have it. It takes minutes to start, so
        it pays only in long runs on a CPU.
    keep_on_cancel
        Return the best weights so far when `progress` raises `Cancelled`.
    """
    recipe = find_recipe(recipe) if isinstance(recipe, str) else recipe
    task, schedule = find_task(recipe.task).restricted_to(recipe.classes), recipe.schedule
    parent = parent or (load_model(recipe.parent) if recipe.parent else None)
    config = parent.card.network if parent else find_preset(recipe.network)
    if config.inputs == "positions":  # the paper's input has exactly two channels
        recipe = replace(recipe, diet=replace(recipe.diet, dims=Diet.only(2)))
    card, checkpoint = _card(recipe, task, config, parent), None
    if output is not None:
        check_destination(output := Path(output))
        identity = asdict(recipe) | {
            "schedule": asdict(replace(schedule, steps=1, validate_every=1)),
            "purpose": "",
            "parent model": parent.checksum if parent else None,
        }
        checkpoint = Checkpoint(output.with_suffix(".checkpoint"), identity)

    torch.manual_seed(recipe.seed)
    network = build_network(card)
    if parent:
        network.start_from(parent.network, parent.card.numbers_of(card.classes))
    rng = np.random.default_rng([recipe.seed, VALIDATION_STREAM])
    validation = recipe.diet.simulate(task, card.network.inputs, rng, recipe.validation_points)
    with process_group(choose_device(device)) as (chosen, rank):
        history = fit(
            network,
            Stream(task, card.network.inputs, recipe.diet, schedule.batch_points, recipe.seed, rank),
            partial(loss_on, validation, squared=schedule.paper),
            schedule,
            chosen,
            checkpoint=checkpoint,
            compiled=compiled,
            progress=progress,
            on_update=on_update,
            keep_on_cancel=keep_on_cancel,
        )
    round_to_half(network)
    scorer = Scorer(network, card.classes, validation)
    threshold = scorer.best_threshold(recipe.f1_slack)
    hours = round(history.core_seconds / 3600, 3)
    model = Model(
        replace(
            card, threshold=threshold, steps=history.step, core_hours=hours, scores=scorer.scores(threshold)
        ),
        network,
    )
    if output is not None and rank == 0:
        model.save(output)
    return model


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
