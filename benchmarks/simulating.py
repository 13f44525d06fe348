"""Time the simulators against a training step, and against andi-datasets.

andi-datasets holds NumPy below 2, so it needs an environment of its own:

    python -m venv .venv-andi && .venv-andi/bin/pip install andi-datasets
    python benchmarks/simulating.py .venv-andi/bin/python
"""

import json
import subprocess
import sys
import time

import numpy as np
import torch

from napari_uandi.networks.config import PRESETS
from napari_uandi.networks.network import Heads, Network
from napari_uandi.simulation import TASKS
from napari_uandi.simulation.anomalous import DIFFUSION_MODELS
from napari_uandi.simulation.composite import Composition
from napari_uandi.training import RECIPES
from napari_uandi.training.objective import Objective

# Segments of the length that the paper's tracks have on average, with an exponent each.
LENGTH, COUNT = 140, 400
THEIRS = """
import json, sys, time
from andi_datasets.models_theory import models_theory
length, exponents = json.load(sys.stdin)
seconds = {}
for name, values in exponents.items():
    make = getattr(models_theory(), name.lower())
    make(length, values[0], 2)
    began = time.process_time()
    for alpha in values:
        make(length, alpha, 2)
    seconds[name] = time.process_time() - began
print(json.dumps(seconds))
"""


def seconds(work) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def against_andi(python: str, rng: np.random.Generator) -> None:
    exponents = {
        name: rng.uniform(model.lowest_alpha, model.highest_alpha, COUNT)
        for name, model in DIFFUSION_MODELS.items()
    }
    request = json.dumps([LENGTH, {name: values.tolist() for name, values in exponents.items()}])
    answer = subprocess.run([python, "-c", THEIRS], input=request, capture_output=True, text=True, check=True)
    theirs, ours = json.loads(answer.stdout.splitlines()[-1]), {}
    for name, model in DIFFUSION_MODELS.items():
        ours[name] = seconds(
            lambda model=model, name=name: model.steps(
                rng, np.full(COUNT, LENGTH), exponents[name], 2
            ).cumsum(axis=0)
        )
        print(
            f"{name}: {LENGTH * COUNT / ours[name]:,.0f} points/s, {theirs[name] / ours[name]:.0f} times "
            "andi-datasets"
        )
    print(f"all five: {sum(theirs.values()) / sum(ours.values()):.0f} times andi-datasets")


def against_training(name: str, rng: np.random.Generator) -> None:
    recipe = RECIPES[name]
    task, config = TASKS[recipe.task], PRESETS[recipe.network]
    lengths = recipe.diet.draw_lengths(rng, 200_000)
    simulating = seconds(lambda: task.draw(rng, lengths, 2, Composition())) / lengths.sum()
    batch = recipe.diet.simulate(task, config.inputs, rng, recipe.schedule.batch_points)
    objective = Objective(Network(config, Heads(len(task.classes), bool(task.value_column), task.gives_K)))
    learning = seconds(lambda: objective(batch).backward()) / batch.lengths.sum()
    print(
        f"{name}: simulating takes {simulating / learning:.1%} of the time of the forward and backward pass"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    generator = np.random.default_rng(0)
    for recipe_name in ("general", "multitask", "exponent", "four-state", "wadnet"):
        against_training(recipe_name, generator)
    if len(sys.argv) > 1:
        against_andi(sys.argv[1], generator)
