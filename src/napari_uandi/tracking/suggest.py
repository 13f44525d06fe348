"""Suggest the settings that the user left open."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from napari_uandi.errors import UandiError
from napari_uandi.progress import Progress, silent, stage
from napari_uandi.tracking import spot_size
from napari_uandi.tracking.detect import as_bright, image_axes, locate, locate_frames
from napari_uandi.tracking.movie import Movie
from napari_uandi.tracking.region import check_mask, mask_at
from napari_uandi.tracking.search_range import bursts, suggest_range
from napari_uandi.tracking.settings import TrackingSettings, rounded
from napari_uandi.tracks import Calibration

_WINDOW_PIXELS = 400_000
_SAMPLE_PIXELS = 800_000

Sample = tuple[np.ndarray, np.ndarray | None]
"""Part of a frame, and the region over its y and x."""


def suggest_settings(
    movie: Movie, settings: TrackingSettings | None = None, *, mask: Any = None, progress: Progress = silent
) -> TrackingSettings:
    """Fill each None in `settings` from a few frames of the movie, and keep the rest."""
    settings = suggest_detection(movie, settings or TrackingSettings(), mask, stage(progress, 0, 0.5))
    if settings.search_range is None:
        frames = bursts(len(movie), 4, 10 if movie.dims == 2 else 5)
        spots = locate_frames(movie, frames, settings, mask, stage(progress, 0.5, 1))
        settings = suggest_linking(spots, settings, movie.calibration)
    return settings


def suggest_detection(
    movie: Movie, settings: TrackingSettings, mask: Any, progress: Progress = silent
) -> TrackingSettings:
    """Fill in the polarity, the diameters and the minimum mass."""
    check_mask(mask, movie)
    if movie.dims == 2:
        settings = replace(settings, diameter_z=None)
    shape_known = None not in (settings.dark, settings.diameter) and (movie.dims == 2 or settings.diameter_z)
    if shape_known and settings.min_mass is not None:
        return settings
    samples = _samples(movie, mask, stage(progress, 0, 0.1))
    if not shape_known:
        settings = _suggest_shape(movie, samples, settings, stage(progress, 0.1, 0.6))
    if settings.min_mass is None:
        settings = replace(settings, min_mass=_suggest_mass(samples, settings, stage(progress, 0.6, 1)))
    return settings


def isotropic_positions(spots: pd.DataFrame, calibration: Calibration) -> np.ndarray:
    """The coordinates with z in the unit of x, so that one search range serves all axes."""
    axes = [name for name in ("x", "y", "z") if name in spots]
    scales = calibration.axis_scales(len(axes))
    return spots[axes].to_numpy(float) * (scales / scales[0])


def suggest_linking(
    spots: pd.DataFrame, settings: TrackingSettings, calibration: Calibration
) -> TrackingSettings:
    """Fill in the search range. `settings.diameter` is None for spots that came from no movie."""
    if settings.search_range is not None:
        return settings
    found = suggest_range(spots["frame"].to_numpy(), isotropic_positions(spots, calibration))
    if settings.diameter:
        # Spots keep further apart than their radius, so that much costs nothing and catches rare jumps.
        found = max(found, settings.diameter / 2) if found else settings.diameter
    if not found or math.isinf(found):
        raise UandiError("These spots are too few to suggest a search range. Give one.")
    return replace(settings, search_range=rounded(found))


def _samples(movie: Movie, mask: Any, progress: Progress) -> list[Sample]:
    """Parts of a few frames that are not blank, spread over the movie."""
    count = int(np.clip(_SAMPLE_PIXELS / math.prod(movie.frame_shape), 3, 8))
    spread = ((np.arange(count) + 0.25) * len(movie) / count).astype(int).tolist()
    samples: list[Sample] = []
    for frame in dict.fromkeys([*spread, *bursts(len(movie), 100, 1)]):
        progress(len(samples) / count, "Looking at the movie")
        region = None if mask is None else mask_at(mask, frame, movie.dims)
        if region is not None and not region.any():
            continue
        image = as_bright(movie.frame(frame), dark=False)
        if image.any():
            if region is not None and region.ndim == 3:
                region = np.asarray(region.any(axis=0))
            samples.append(_window(image, region))
        if len(samples) == count:
            break
    if not samples:
        cause = "is blank" if mask is None else "is blank in the region, or the region is empty"
        raise UandiError(f"{movie.name} {cause}, so there are no spots to find. Check the channel.")
    return samples


def _window(image: np.ndarray, region: np.ndarray | None) -> Sample:
    """The whole of a small frame; of a large one, the part with most fine detail."""
    if image.size <= _WINDOW_PIXELS:
        return image, region
    planes = image.reshape(-1, *image.shape[-2:])
    side = max(96, math.isqrt(_WINDOW_PIXELS // len(planes)))
    flat = planes.mean(axis=0)
    detail = np.abs(ndimage.uniform_filter(flat, 3) - ndimage.uniform_filter(flat, 15))
    score = ndimage.uniform_filter(detail**2 if region is None else detail**2 * region, side, mode="constant")
    centre = np.unravel_index(np.argmax(score if region is None else np.where(region, score, -1)), flat.shape)
    corner = np.clip(np.subtract(centre, side // 2), 0, np.maximum(np.subtract(flat.shape, side), 0))
    rows, columns = (slice(start, start + side) for start in corner)
    return image[..., rows, columns], None if region is None else region[rows, columns]


def _suggest_shape(
    movie: Movie, samples: list[Sample], settings: TrackingSettings, progress: Progress
) -> TrackingSettings:
    bright, dark = [], []
    for done, sample in enumerate(samples):
        progress(done / len(samples), "Measuring the spots")
        blobs = spot_size.find_blobs(*sample)
        bright.append(blobs[0])
        dark.append(blobs[1])
    if settings.dark is None:
        settings = replace(settings, dark=spot_size.strength(dark) > spot_size.strength(bright))
    diameters = spot_size.typical_diameters(dark if settings.dark else bright)
    if diameters is None:
        if settings.diameter is None:
            raise UandiError(
                f"{movie.name} shows no {'dark ' * bool(settings.dark)}spots that stand out from its noise. "
                "Check the channel and the region, or give the spot diameter."
            )
        diameters = settings.diameter, settings.diameter
    if movie.dims == 3 and settings.diameter_z is None:
        # Spots within half a depth of the top or bottom cannot be located.
        settings = replace(settings, diameter_z=min(diameters[1], max(3, movie.frame_shape[0] // 2 | 1)))
    return replace(settings, diameter=settings.diameter or diameters[0])


def _suggest_mass(samples: list[Sample], settings: TrackingSettings, progress: Progress) -> float:
    """A mass above nearly all noise peaks, and well below a typical spot.

    Noise is as often dark as bright, so the peaks of the opposite polarity show what noise alone gives.
    """
    masses, troughs, neighbours = [], [], []
    for done, (image, region) in enumerate(samples):
        progress(done / len(samples), "Measuring the noise")
        spots = locate(image, settings, region, shapes=False)
        opposite = locate(image, replace(settings, dark=not settings.dark), region, shapes=False)
        masses += spots["mass"].tolist()
        troughs += opposite["mass"].tolist()
        neighbours += _brightest_neighbours(opposite, spots, settings).tolist()
    # The band-pass digs a trough around each real spot. Those are not noise: leave out the troughs
    # beside a much brighter peak, and then those beside any peak that counts as a spot.
    trough, neighbour = np.array(troughs), np.array(neighbours)
    limit = np.inf
    for _ in range(3):
        noise = trough[neighbour < np.minimum(1.5 * trough, limit)]
        if len(noise) <= max(10, 0.15 * len(trough)):
            # Spots fill the frame, so the troughs are the gaps between them.
            noise = _white_noise_masses(samples, settings)
        limit = _noise_limit(noise, 0.01)
    clear = [mass for mass in masses if mass > limit]
    if clear:
        # The more spots there are, the more noise peaks they can afford: one for every ten.
        affordable = np.clip(0.1 * len(clear) / max(len(noise), 1), 0.01, 0.25)
        limit = max(_noise_limit(noise, affordable), 0.25 * np.median(clear))
    return rounded(limit)


def _noise_limit(noise: np.ndarray, passing: float) -> float:
    """The mass that a share `passing` of the noise exceeds, raised because shot noise is skewed upward."""
    return 1.2 * float(np.quantile(noise, 1 - passing)) if len(noise) else 0.0


def _white_noise_masses(samples: list[Sample], settings: TrackingSettings) -> np.ndarray:
    """The masses of the peaks in pure noise, as strong as the samples' noise from pixel to pixel."""
    # Second differences along both axes cancel the spots, and multiply the noise by 6.
    roughness = [np.median(np.abs(np.diff(np.diff(image, 2, -1), 2, -2))) for image, _ in samples]
    deviation = 1.4826 * np.median(roughness) / 6
    shape = np.maximum(samples[0][0].shape, 200 if samples[0][0].ndim == 2 else 24)
    noise = np.random.default_rng(0).normal(0, deviation, shape)
    return locate(noise, settings, shapes=False)["mass"].to_numpy()


def _brightest_neighbours(
    places: pd.DataFrame, spots: pd.DataFrame, settings: TrackingSettings
) -> np.ndarray:
    """For each of `places`, the mass of the brightest spot that touches it, or 0."""
    if spots.empty or places.empty:
        return np.zeros(len(places))
    axes = image_axes(3 if "z" in spots else 2)
    diameters = np.array([settings.diameter_z or 1, settings.diameter, settings.diameter])[-len(axes) :]
    tree = KDTree(spots[axes].to_numpy() / diameters)
    near = tree.query(places[axes].to_numpy() / diameters, 6, distance_upper_bound=1.2)[1]
    return np.r_[spots["mass"], 0][near].max(axis=1)
