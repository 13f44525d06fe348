"""Population results: the tables that describe one or several conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from napari_uandi.analysis.bootstrap import difference
from napari_uandi.analysis.condition import Condition
from napari_uandi.analysis.pooling import (
    Conditions,
    Sources,
    check_comparable,
    class_column,
    gather,
    quantities_of,
)
from napari_uandi.analysis.timeline import EVERYTHING, Timeline
from napari_uandi.progress import Progress, silent, stage
from napari_uandi.results import Segmentation
from napari_uandi.tracks import Calibration

_FEW_TRANSITIONS = 10
_SHORT_VISIT = 100  # frames; below it, benchmarks/kinetics.py finds rates a fifth or more too low
_FIRST_COLUMNS = ("condition", "file", "class")


@dataclass(frozen=True, eq=False)
class Population:
    """What `summarise` and `compare` return.

    Attributes
    ----------
    tables
        DataFrames by name, of those that apply: `shares`, `medians`, `dwell_times`, `transitions`,
        `survival`, `msd`, `msd_by_class`, `differences`, `files`, `visits` and `segments`. Columns that end
        in `_low` and `_high` bound a 95% interval, except in `segments`, which has the model's own.
    conditions
        Condition to file name to result.
    column, classes
        The class column that the tables are grouped by, or None, and its classes.
    notes, warnings
        Sentences on how the intervals were made, and reasons to doubt the statistics.
    seed
        The seed of the bootstrap.
    """

    tables: dict[str, pd.DataFrame] = field(repr=False)
    conditions: Conditions = field(repr=False)
    column: str | None
    classes: list[str]
    notes: list[str]
    warnings: list[str]
    seed: int

    @property
    def results(self) -> list[Segmentation]:
        return [result for files in self.conditions.values() for result in files.values()]

    @property
    def calibration(self) -> Calibration:
        """The first result's. All results share its units."""
        return self.results[0].calibration

    def save_tables(self, folder: str | Path, *, inputs: Sequence[str | Path] = ()) -> list[Path]:
        """Write each table to `folder` as CSV, and return the paths. Refuses to replace any of `inputs`."""
        from napari_uandi.io import check_output, write_table

        paths = [Path(folder) / f"{name}.csv" for name in self.tables]
        for path in paths:
            check_output(path, inputs)
        for table, path in zip(self.tables.values(), paths, strict=True):
            write_table(table, path)
        return paths


def summarise(
    results: Sources, *, by: str | None = None, seed: int = 0, progress: Progress = silent
) -> Population:
    """Pool one result or several, given as `Segmentation`s or as saved files. See `compare`."""
    return compare({EVERYTHING: results}, by=by, seed=seed, progress=progress)


def compare(
    conditions: Mapping[str, Sources], *, by: str | None = None, seed: int = 0, progress: Progress = silent
) -> Population:
    """Describe each condition, and how each differs from the first.

    Intervals come from resampling a condition's files, or its tracks where it has one file.

    Parameters
    ----------
    conditions
        Name to results: one, a list, or a dict by file name. Each is a `Segmentation` or a saved file.
    by
        The class column to group by. The default is `state`, or else `diffusion_model`.
    seed
        The seed of the bootstrap.
    """
    gathered = gather(conditions, stage(progress, 0, 0.3))
    first = next(iter(next(iter(gathered.values())).values()))
    column, quantities = class_column(first, by), quantities_of(first)
    warnings = check_comparable(gathered, column)
    classes = [str(name) for name in first.classes[column]] if column else [EVERYTHING]

    steps = [Condition.add_files, Condition.add_msd]
    steps += [Condition.add_medians] if quantities else []
    steps += [Condition.add_shares, Condition.add_kinetics] if column else []
    rng, measured = np.random.default_rng(seed), {}
    for done, (name, files) in enumerate(gathered.items()):
        timelines = {file: Timeline(result, column, classes) for file, result in files.items()}
        measured[name] = Condition(timelines, quantities, rng)
        for index, step in enumerate(steps):
            progress(0.3 + 0.7 * (done + index / len(steps)) / len(gathered), "Computing statistics")
            step(measured[name])

    tables = _tables(measured, column, first.calibration)
    warnings += _doubts(measured, tables)
    progress(1, "Computing statistics")
    return Population(tables, gathered, column, classes, _notes(measured), warnings, seed)


def _tables(
    measured: dict[str, Condition], column: str | None, units: Calibration
) -> dict[str, pd.DataFrame]:
    time = {"time_unit": units.time_unit}
    diffusion = {"D_unit": units.diffusion_unit} if "D" in next(iter(measured.values())).quantities else {}
    area = time | {"msd_unit": f"{units.length_unit}²"}
    unit_columns = {
        "shares": {},
        "medians": diffusion,
        "dwell_times": time,
        "transitions": time | {"rate_unit": f"1/{units.time_unit}"},
        "survival": time,
        "msd": area,
        "msd_by_class": area,
        "files": diffusion,
        "visits": time,
        "segments": diffusion,
    }
    tables = {}
    for name, extra in unit_columns.items():
        if column is None and name in ("visits", "msd_by_class"):
            continue
        parts = [_table(name, condition).assign(condition=key) for key, condition in measured.items()]
        if parts := [part for part in parts if len(part)]:
            table = pd.concat(parts, ignore_index=True).assign(**extra)
            first = [key for key in _FIRST_COLUMNS if key in table]
            tables[name] = table[[*first, *table.columns.drop(first)]]
    if differences := _differences(measured, units):
        tables["differences"] = pd.DataFrame(differences)
    return tables


def _table(name: str, condition: Condition) -> pd.DataFrame:
    if name == "segments":
        return condition.segments.drop(columns=["unit", "track", "label"])
    if name == "visits":
        visits = condition.visits
        following = pd.Series(condition.first.names(visits["next_label"])).where(visits["end_seen"])
        return visits.drop(columns=["unit", "track", "label", "next_label"]).assign(next_class=following)
    return pd.DataFrame(condition.rows[name])


def _differences(measured: dict[str, Condition], units: Calibration) -> list[dict]:
    (baseline, reference), *others = measured.items()
    unit_of = {"share": "", "alpha": "", "D": units.diffusion_unit, "rate": f"1/{units.time_unit}"}
    keys = sorted(reference.estimates, key=lambda key: list(unit_of).index(key[0]))
    rows = []
    for name, condition in others:
        for key in keys:
            value, low, high = difference(reference.estimates[key], condition.estimates[key])
            if np.isfinite(value):
                row: dict[str, object] = {
                    "condition": name,
                    "baseline": baseline,
                    "quantity": key[0],
                    "class": key[1],
                    "to": key[2],
                }
                row |= {"difference": value, "difference_low": low, "difference_high": high}
                rows.append(row | {"unit": unit_of[key[0]]})
    return rows


def _notes(measured: dict[str, Condition]) -> list[str]:
    notes = []
    for name, condition in measured.items():
        subject = f"The intervals of {name}" if len(measured) > 1 else "The intervals"
        if condition.over_files:
            notes.append(f"{subject} come from resampling {len(condition.files)} files.")
            if len(condition.files) == 2:
                notes.append("Two files give only a rough idea of the variation between them.")
        else:
            notes.append(
                f"{subject} come from resampling tracks, because there is only one file. They leave out "
                "the variation between cells and between days, which is often larger."
            )
    return notes


def _doubts(measured: dict[str, Condition], tables: dict[str, pd.DataFrame]) -> list[str]:
    doubts = []
    for name, condition in measured.items():
        where, segments = f" in {name}" if len(measured) > 1 else "", condition.segments
        unjudged = segments["n_points"][segments["label"] < 0].sum() / segments["n_points"].sum()
        if unjudged == 1:
            doubts.append(f"No track{where} is long enough to judge, so there is only the MSD.")
        elif unjudged > 0.2:
            doubts.append(
                f"{unjudged:.0%} of the points{where} are unclassified. Fast particles make shorter tracks, "
                "so the rest may be slower than the whole."
            )
        dwell = pd.DataFrame(condition.rows["dwell_times"], columns=["class", "mean", "median"])
        brief = dwell["class"][dwell["mean"] < _SHORT_VISIT * condition.first.result.calibration.time_step]
        # One exponential has a median of 0.69 means.
        mixed = dwell["class"][dwell["median"] < 0.2 * dwell["mean"]]
        if len(mixed):
            doubts.append(
                f"The visits to {', '.join(mixed)}{where} that were seen to begin are far shorter than the "
                "rates imply. Probably a few tracks switch often and the rest seldom, so no single rate fits."
            )
        if len(brief):
            doubts.append(
                f"Visits to {', '.join(brief)}{where} last under {_SHORT_VISIT} frames on average. Some "
                "are too brief to be seen, so the true rates are probably higher."
            )
    if "transitions" in tables and (
        rare := tables["transitions"]["transitions"].between(1, _FEW_TRANSITIONS - 1).sum()
    ):
        doubts.append(
            f"{rare} of the rates rest on fewer than {_FEW_TRANSITIONS} transitions, which a few wrong "
            "changepoints could account for."
        )
    return doubts
