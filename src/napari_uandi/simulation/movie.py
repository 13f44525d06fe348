"""Draw particles as a camera would see them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr


def render_movie(
    frames: ArrayLike,
    positions: ArrayLike,
    shape: tuple[int, ...],
    *,
    sigma: ArrayLike = 1.3,
    peak: ArrayLike = 50.0,
    background: ArrayLike = 10.0,
    noise: bool = True,
    seed: int = 0,
) -> np.ndarray:
    """Render Gaussian spots, in photons per pixel.

    Parameters
    ----------
    frames
        The frame of each spot.
    positions
        One row per spot, in pixels and in the image's order, `([z,] y, x)`. Pixel centres are whole numbers.
    shape
        `(t, [z,] y, x)`.
    sigma
        The standard deviation of a spot in pixels: one number, or one per axis.
    peak
        The height above the background, of all spots or of each. Negative values give dark spots.
    background
        A level, or an array that broadcasts to `shape`.
    noise
        Whether to add shot noise.
    """
    frames, positions = np.asarray(frames), np.asarray(positions, float)
    sigmas = np.broadcast_to(np.asarray(sigma, float), len(shape) - 1)
    peaks = np.broadcast_to(np.asarray(peak, float), len(frames))
    movie = np.zeros(shape, np.float32) + np.asarray(background, np.float32)
    axes = "zyx"[-len(sigmas) :]
    outer_product = f"n,{','.join('n' + axis for axis in axes)}->{axes}"
    for frame in np.unique(frames):
        here = frames == frame
        profiles = [_profiles(*axis) for axis in zip(positions[here].T, shape[1:], sigmas, strict=True)]
        movie[frame] += np.einsum(outer_product, peaks[here], *profiles, optimize=True)
    movie = movie.clip(min=0)
    return np.random.default_rng(seed).poisson(movie).astype(np.float32) if noise else movie


def _profiles(centres: np.ndarray, size: int, sigma: float) -> np.ndarray:
    """Gaussians of height 1 along one axis, averaged over each pixel."""
    edges = np.arange(size + 1) - 0.5
    return np.diff(ndtr((edges - centres[:, None]) / sigma), axis=1) * sigma * np.sqrt(2 * np.pi)
