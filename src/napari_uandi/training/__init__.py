"""Training, evaluation and fine-tuning. Importing this package imports torch."""

from napari_uandi.training.batches import Diet
from napari_uandi.training.checkpoints import Update
from napari_uandi.training.loop import Schedule
from napari_uandi.training.recipes import RECIPES, Recipe
from napari_uandi.training.runs import resume, train
from napari_uandi.training.testing import evaluate

__all__ = ["RECIPES", "Diet", "Recipe", "Schedule", "Update", "evaluate", "resume", "train"]
