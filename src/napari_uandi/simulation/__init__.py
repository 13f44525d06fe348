"""Seeded, vectorised simulators of labelled tracks."""

from napari_uandi.simulation.tables import simulate, simulate_model
from napari_uandi.simulation.tasks import TASKS

__all__ = ["TASKS", "simulate", "simulate_model"]
