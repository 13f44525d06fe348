"""The settings of tracking. Their checks, labels and tooltips all come from here."""

import math
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from napari_uandi.errors import UandiError


def _setting(
    default: Any,
    kind: type,
    stage: str,
    label: str,
    tooltip: str,
    limits: tuple[float, float] = (0, 1),
    advanced: bool = False,
) -> Any:
    about = {"kind": kind, "stage": stage, "label": label, "tooltip": tooltip, "advanced": advanced}
    return field(default=default, metadata={**about, "minimum": limits[0], "maximum": limits[1]})


@dataclass(frozen=True, kw_only=True)
class TrackingSettings:
    """How spots are found and linked. A setting left at None is suggested from the data.

    Each field's `metadata` has its `label`, `tooltip`, `kind`, `minimum`, `maximum`, `stage`
    ("detect" or "link") and whether it is `advanced`.
    """

    diameter: int | None = _setting(
        None,
        int,
        "detect",
        "Spot diameter",
        "The full width of a spot in pixels, dim rim included. Even numbers are rounded up.",
        (3, 201),
    )
    diameter_z: int | None = _setting(
        None,
        int,
        "detect",
        "Spot depth",
        "The full depth of a spot in z planes, for 3D movies. Even numbers are rounded up.",
        (3, 201),
        advanced=True,
    )
    dark: bool | None = _setting(
        None, bool, "detect", "Dark spots", "The spots are darker than the background, as in bright field."
    )
    min_mass: float | None = _setting(
        None,
        float,
        "detect",
        "Minimum mass",
        "The least summed brightness of a spot, above its background. Raise it to drop noise.",
        (0, 1e12),
    )
    search_range: float | None = _setting(
        None,
        float,
        "link",
        "Search range",
        "The farthest a particle moves between frames, in pixels or in a spot table's own unit. "
        "Too small a range cuts off fast steps; too large a range joins different particles.",
        (0, 1e12),
    )
    memory: int = _setting(
        2, int, "link", "Memory", "The number of frames for which a particle may vanish.", (0, 1000)
    )
    min_length: int = _setting(
        5, int, "link", "Minimum length", "Tracks with fewer points are left out.", (1, 1_000_000)
    )
    remove_drift: bool = _setting(
        False,
        bool,
        "link",
        "Remove drift",
        "Subtract the motion that all particles share. It needs many particles, and removes a real flow too.",
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                object.__setattr__(self, setting.name, _checked(value, setting.metadata))
        if self.search_range == 0:
            raise UandiError("The search range is 0. Give a number above zero.")
        for name in ("diameter", "diameter_z"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, getattr(self, name) | 1)

    def describe(self, unit: str = "px") -> str:
        """The settings that have values, as a sentence. `unit` is that of the search range."""
        phrases = [
            (self.dark, "dark spots" if self.dark else "bright spots"),
            (self.diameter, f"diameter {self.diameter} px"),
            (self.diameter_z, f"depth {self.diameter_z} planes"),
            (self.min_mass, f"minimum mass {self.min_mass or 0:g}"),
            (self.search_range, f"search range {self.search_range or 0:g} {unit}"),
            (self.memory, f"memory {self.memory}"),
            (self.min_length, f"minimum length {self.min_length}"),
        ]
        text = ", ".join(phrase for value, phrase in phrases if value is not None)
        return f"{text[0].upper()}{text[1:]}."


def _checked(value: Any, about: Any) -> Any:
    """`value` as a plain Python value, so that settings can be saved as JSON."""
    label, kind, low, high = about["label"], about["kind"], about["minimum"], about["maximum"]
    if kind is bool:
        if value not in (True, False):
            raise UandiError(f"'{label}' is {value!r}. Give True or False.")
    elif not (isinstance(value, Real) and low <= float(value) <= high and kind(value) == value):
        limits = f"from {low:,} to {high:,}" if kind is int else "that is finite and not negative"
        number = "whole number" if kind is int else "number"
        raise UandiError(f"The {label.lower()} is {value!r}. Give a {number} {limits}.")
    return kind(value)


def rounded(value: float) -> float:
    """Two significant digits, so that a suggestion can be typed again exactly."""
    return round(float(value), 1 - math.floor(math.log10(value))) if value > 0 else 0.0
