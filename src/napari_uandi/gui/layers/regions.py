"""A Shapes or Labels layer as the region in which to track."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.path import Path as Outline
from napari.layers import Labels, Layer, Shapes

from napari_uandi.errors import UandiError
from napari_uandi.gui.layers.images import full_size


def _plane_to_world(layer: Layer) -> np.ndarray:
    """The 3 × 3 matrix that takes the layer's (y, x, 1) to the viewer's."""
    corners = np.zeros((3, layer.ndim))
    corners[0, -2] = corners[1, -1] = 1
    y, x, origin = (np.array(layer.data_to_world(corner))[-2:] for corner in corners)
    return np.vstack([np.column_stack([y - origin, x - origin, origin]), [0, 0, 1]])


def _moved(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return points @ matrix[:2, :2].T + matrix[:2, 2]


def _ellipse(corners: np.ndarray) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 128, endpoint=False)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second


@dataclass(frozen=True, eq=False)
class Region:
    """A region as seen from the data coordinates of another layer. Another thread may use it."""

    name: str
    outlines: list[np.ndarray]
    labels: Any
    to_labels: np.ndarray

    @classmethod
    def of(cls, layer: Shapes | Labels, target: Layer) -> "Region":
        matrix = np.linalg.solve(_plane_to_world(layer), _plane_to_world(target))
        if isinstance(layer, Labels):
            return cls(layer.name, [], full_size(layer), matrix)
        outlines = [
            _moved(_ellipse(shape[:, -2:]) if kind == "ellipse" else shape[:, -2:], np.linalg.inv(matrix))
            for shape, kind in zip(layer.data, layer.shape_type, strict=True)
            if kind not in ("line", "path")
        ]
        if not outlines:
            raise UandiError(f"“{layer.name}” has no closed shape yet. Draw a rectangle, ellipse or polygon.")
        return cls(layer.name, outlines, None, matrix)

    def _in_outlines(self, points: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(points), bool)
        for outline in self.outlines:
            near = np.flatnonzero(((points >= outline.min(0)) & (points <= outline.max(0))).all(1))
            inside[near] |= Outline(outline).contains_points(points[near])
        return inside

    def _painted(self, ndim: int) -> Any:
        """The labels. Those painted on a single frame hold for all frames."""
        if isinstance(self.labels, np.ndarray) and self.labels.ndim == ndim:
            frames = np.flatnonzero(self.labels.any(axis=tuple(range(1, ndim))))
            if len(frames) == 1:
                return self.labels[frames[0]]
        return self.labels

    def mask(self, frame_shape: tuple[int, ...]) -> Any:
        """For a movie whose frames have this shape."""
        if self.labels is None:
            pixels = np.indices(frame_shape[-2:], np.float32).reshape(2, -1).T
            return self._in_outlines(pixels).reshape(frame_shape[-2:])
        if not np.allclose(self.to_labels, np.eye(3), atol=1e-3):
            raise UandiError(
                f"“{self.name}” is not on the movie's pixels. Give it the movie's scale and origin."
            )
        if len(self.labels.shape) > len(frame_shape) + 1:  # as large as a movie with channels
            return np.asarray(self.labels.any(axis=tuple(range(len(self.labels.shape) - 2))))
        return self._painted(len(frame_shape) + 1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which of these (t, [z,] y, x) are inside."""
        if self.labels is None:
            return self._in_outlines(points[:, -2:])
        labels = np.asarray(self._painted(points.shape[1]))
        if labels.ndim > points.shape[1]:
            raise UandiError(
                f"“{self.name}” has more axes than the spots. Use labels of (y, x) or (t, y, x)."
            )
        places = np.column_stack([points[:, :-2], _moved(points[:, -2:], self.to_labels)])
        places = np.rint(places[:, -labels.ndim :]).astype(np.int64)
        inside = ((places >= 0) & (places < labels.shape)).all(axis=1)
        inside[inside] = labels[tuple(places[inside].T)] != 0
        return inside
