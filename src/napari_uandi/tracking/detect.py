"""Find the spots in a frame, by trackpy's band-pass, local maxima and centroids."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_uandi.errors import UandiError
from napari_uandi.progress import Progress
from napari_uandi.tracking.movie import Movie
from napari_uandi.tracking.region import inside, mask_at
from napari_uandi.tracking.settings import TrackingSettings

SEPARATION = 0.75
"""Of two spots closer than this many diameters, the dimmer is dropped."""


def image_axes(dims: int) -> list[str]:
    return ["z", "y", "x"][-dims:]


def as_bright(image: np.ndarray, dark: bool | None) -> np.ndarray:
    """A float copy with a background near zero, bright spots, and no NaN."""
    image = image.astype(np.float32)
    finite = np.isfinite(image)
    image -= np.median(image[finite][::7]) if finite.any() else 0
    image[~finite] = 0
    return -image if dark else image


def locate(
    image: np.ndarray, settings: TrackingSettings, region: np.ndarray | None = None, *, shapes: bool = True
) -> pd.DataFrame:
    """The spots in one frame: `x, y[, z], mass`, and with `shapes` the columns that describe them.

    These are the steps of `trackpy.locate`. That function rounds to the image's bit depth, which loses dim
    spots, and it takes the centroid of every noise peak before it looks at the mass, which is slow.
    """
    import trackpy
    from trackpy.find import where_close
    from trackpy.masks import binary_mask

    diameters = _diameters(settings, image.shape)
    radii = tuple(diameter // 2 for diameter in diameters)
    separation = tuple(SEPARATION * diameter for diameter in diameters)
    axes, min_mass = image_axes(image.ndim), settings.min_mass or 0.0
    columns = [*axes[::-1], "mass", *(["signal", "sharpness"] + ["size", "ecc"] * (image.ndim == 2)) * shapes]
    nothing = pd.DataFrame(np.empty((0, len(columns))), columns=columns)

    image = as_bright(image, settings.dark)
    smoothing = tuple(min(diameter / 5, max(1.0, diameter / 9)) for diameter in diameters)
    filtered = trackpy.bandpass(image, smoothing, diameters, threshold=1e-5 * np.abs(image).max())
    if not filtered.any():
        return nothing
    levels = (filtered * (2**23 / float(filtered.max()))).astype(np.int32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about frames with no peaks
        peaks = trackpy.grey_dilation(levels, separation, 0, radii, precise=False).astype(int)

    # Moving to the centroid changes a mass by little, so peaks far below the limit need no centroid.
    offsets = np.argwhere(binary_mask(radii, image.ndim)) - radii
    flat, flat_offsets = (points @ np.cumprod([1, *image.shape[:0:-1]])[::-1] for points in (peaks, offsets))
    peaks = peaks[filtered.ravel()[flat[:, None] + flat_offsets].sum(axis=1) > 0.7 * min_mass]
    if not len(peaks):
        return nothing
    spots = trackpy.refine_com(image, filtered, radii, peaks, characterize=shapes, pos_columns=axes)
    spots = spots[spots["mass"] > min_mass].reset_index(drop=True)
    spots = spots.drop(index=where_close(spots[axes].to_numpy(), separation, spots["mass"].to_numpy()))
    if region is not None:
        spots = spots[inside(region, spots[axes].to_numpy())]
    if shapes:
        spots = spots.assign(sharpness=_sharpness(image, spots[axes].to_numpy()))
    return spots[columns].reset_index(drop=True)


def _sharpness(image: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """How far the 8 pixels around a spot fall from its centre to the next 16: 1 for one bright pixel."""
    *plane, y, x = np.rint(positions).astype(int).T[:, :, None]
    down, right = np.mgrid[-2:3, -2:3].reshape(2, -1)
    height, width = image.shape[-2:]
    patches = image[(*plane, (y + down).clip(0, height - 1), (x + right).clip(0, width - 1))]
    ring = np.maximum(abs(down), abs(right))
    centre, inner, outer = (patches[:, ring == radius].mean(axis=1) for radius in range(3))
    return np.divide(centre - inner, centre - outer, out=np.zeros(len(centre)), where=centre > outer)


def locate_frame(movie: Movie, frame: int, settings: TrackingSettings, mask: Any) -> pd.DataFrame:
    return locate(movie.frame(frame), settings, None if mask is None else mask_at(mask, frame, movie.dims))


def locate_frames(
    movie: Movie, frames: Sequence[int], settings: TrackingSettings, mask: Any, progress: Progress
) -> pd.DataFrame:
    """The spots of `frames`, with a `frame` column. One frame is in memory at a time."""
    found = []
    for done, frame in enumerate(frames):
        progress(done / len(frames), "Finding spots")
        found.append(locate_frame(movie, frame, settings, mask))
    spots = pd.concat(found, ignore_index=True)
    spots.insert(0, "frame", np.repeat(frames, [len(table) for table in found]))
    return spots


def _diameters(settings: TrackingSettings, shape: tuple[int, ...]) -> tuple[int, ...]:
    diameter = settings.diameter
    assert diameter is not None
    diameters = (settings.diameter_z or diameter, diameter, diameter)[-len(shape) :]
    if any(wanted > size for wanted, size in zip(diameters, shape, strict=True)):
        raise UandiError(
            f"Spots of {' × '.join(map(str, diameters))} pixels do not fit in frames of "
            f"{' × '.join(map(str, shape))}. Give a smaller diameter, or check the order of the movie's axes."
        )
    return diameters
