"""Keep the spots that lie in a mask."""

from typing import Any

import numpy as np

from napari_uandi.errors import UandiError
from napari_uandi.tracking.movie import Movie


def check_mask(mask: Any, movie: Movie) -> None:
    fitting = [movie.frame_shape[-2:], movie.frame_shape, (len(movie), *movie.frame_shape)]
    if mask is not None and tuple(mask.shape) not in fitting:
        shapes = " or ".join(map(str, dict.fromkeys(fitting)))
        raise UandiError(
            f"The region has the shape {tuple(mask.shape)}, which does not fit the movie. Give {shapes}."
        )


def mask_at(mask: Any, frame: int, dims: int) -> np.ndarray:
    """The region in one frame, as booleans over `(y, x)` or `(z, y, x)`."""
    if len(mask.shape) <= dims:
        return np.asarray(mask).astype(bool, copy=False)
    if not 0 <= frame < mask.shape[0]:
        return np.zeros(mask.shape[1:], bool)
    return np.asarray(mask[int(frame)]).astype(bool, copy=False)


def inside(region: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Which `([z,] y, x)` positions are in `region`. A 2D region holds for every z."""
    pixels = np.rint(positions[:, -region.ndim :]).astype(np.int64)
    found = ((pixels >= 0) & (pixels < region.shape)).all(axis=1)
    found[found] = region[tuple(pixels[found].T)]
    return found
