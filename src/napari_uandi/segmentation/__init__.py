"""Tracks and a model to a result. Importing this package imports torch."""

from napari_uandi.segmentation.classifying import classify
from napari_uandi.segmentation.segmenting import segment

__all__ = ["classify", "segment"]
