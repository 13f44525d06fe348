"""The statistics of one condition: the files of one experiment, pooled."""

from collections import defaultdict
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from napari_uandi.analysis.bootstrap import Estimate, Resampler, weighted_quantile
from napari_uandi.analysis.msd import ENSEMBLE_LAGS, displacements
from napari_uandi.analysis.timeline import Timeline
from napari_uandi.results import UNCLASSIFIED


def kaplan_meier(durations: np.ndarray, ended: np.ndarray) -> pd.DataFrame:
    """The share that lasts longer than each `time`. Where not `ended`, a duration is a lower bound."""
    times, place = np.unique(durations, return_inverse=True)
    at_risk = np.bincount(place)[::-1].cumsum()[::-1]
    ends = np.bincount(place, ended).astype(int)
    return pd.DataFrame(
        {"time": times, "survival": np.cumprod(1 - ends / at_risk), "at_risk": at_risk, "ended": ends}
    )


class Condition:
    """Computes `rows` (table name to records) and `estimates` ((quantity, class) to Estimate)."""

    def __init__(self, files: dict[str, Timeline], quantities: list[str], rng: np.random.Generator) -> None:
        self.files, self.quantities = files, quantities
        self.first = next(iter(files.values()))
        self.classes = self.first.classes
        self.over_files = len(files) > 1
        self.resampler = Resampler(len(files) if self.over_files else self.first.result.tracks.n_tracks, rng)
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.estimates: dict[tuple[str, str, str | None], Estimate] = {}
        self.segments = self._pooled([timeline.segments() for timeline in files.values()])
        self.visits = self._pooled([timeline.visits() for timeline in files.values()])

    def _pooled(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        for number, (name, table) in enumerate(zip(self.files, tables, strict=True)):
            table.insert(0, "file", name)
            table.insert(1, "class", self.first.names(table["label"]))
            table.insert(2, "unit", number if self.over_files else table["track"])
        return pd.concat(tables, ignore_index=True)

    def _report(self, column: str, estimate: Estimate, name: str, target: str | None = None) -> dict:
        self.estimates[column, name, target] = estimate
        low, high = estimate.interval()
        return {column: estimate.value, f"{column}_low": low, f"{column}_high": high}

    def _totals(self, table: pd.DataFrame, amount: str | None = None) -> np.ndarray:
        amounts = table[amount].to_numpy(float) if amount else None
        units, labels = table["unit"].to_numpy(), table["label"].to_numpy()
        return self.resampler.totals(units, labels, len(self.classes), amounts)

    def add_shares(self) -> None:
        points = self._totals(self.segments[self.segments["label"] >= 0], "n_points")
        for label, name in [*enumerate(self.classes), (-1, UNCLASSIFIED)]:
            own = self.segments[self.segments["label"] == label]
            row = {"class": name, "points": own["n_points"].sum(), "segments": len(own)}
            if label >= 0:
                row |= self._report("share", self.resampler.ratio(points[label], points.sum(axis=0), 1), name)
            self.rows["shares"].append(
                row | {"share_of_all": row["points"] / self.segments["n_points"].sum()}
            )

    def add_medians(self) -> None:
        for label, name in enumerate(self.classes):
            own = self.segments[self.segments["label"] == label]
            row = {"class": name, "points": own["n_points"].sum(), "segments": len(own)}
            for column in self.quantities:
                known = own[own[column].notna()]
                values, weights = known[column].to_numpy(float), known["n_points"].to_numpy(float)
                row |= self._report(
                    column, self.resampler.median(known["unit"].to_numpy(), values, weights), name
                )
                row |= {f"{column}_q{q}": weighted_quantile(values, weights, q / 100) for q in (25, 75)}
            self.rows["medians"].append(row)

    def add_files(self) -> None:
        for file, segments in self.segments[self.segments["label"] >= 0].groupby("file", sort=False):
            for label, name in enumerate(self.classes):
                own = segments[segments["label"] == label]
                points = own["n_points"].to_numpy()
                row = {"file": file, "class": name, "points": points.sum()}
                row["share"] = points.sum() / segments["n_points"].sum()
                row |= {
                    key: weighted_quantile(own[key].to_numpy(float), points, 0.5) for key in self.quantities
                }
                self.rows["files"].append(row)

    def add_kinetics(self) -> None:
        """Rates are changes per time in a class, so visits that were cut short count for their time."""
        visits = self.visits
        time = self._totals(visits, "duration")
        changes = np.stack(
            [self._totals(visits[visits["next_label"] == k]) for k in range(len(time))], axis=1
        )
        for (source, name), (target, other) in permutations(enumerate(self.classes), 2):
            count = changes[source, target]
            rate = self._report("rate", self.resampler.rate(count, time[source]), name, other)
            row = {"from": name, "to": other, "transitions": int(count.sum()), "time": time[source].sum()}
            self.rows["transitions"].append(row | rate)
        for label, name in enumerate(self.classes):
            own = visits[visits["label"] == label]
            # A visit that began before its track has no known start, so it has no place on the curve.
            begun = own[own["start_seen"]]
            curve = kaplan_meier(begun["duration"].to_numpy(), begun["end_seen"].to_numpy())
            self.rows["survival"] += curve.assign(**{"class": name}).to_dict("records")
            leaving = self.resampler.rate(changes[label].sum(axis=0), time[label])
            rates = [leaving.value, *leaving.interval()[::-1]]
            with np.errstate(divide="ignore"):
                means = 1 / np.array(rates) if leaving.value > 0 else np.full(3, np.nan)
            complete = int(begun["end_seen"].sum())
            self.rows["dwell_times"].append(
                {"class": name, "visits": len(own), "complete": complete, "censored": len(begun) - complete}
                | {"start_unseen": len(own) - len(begun)}
                | {"median": curve["time"][curve["survival"] <= 0.5 + 1e-9].min()}
                | dict(zip(("mean", "mean_low", "mean_high"), means, strict=True))
            )

    def add_msd(self) -> None:
        """Over all pairs of points: within tracks, and within visits for each class."""
        lags = ENSEMBLE_LAGS * min(timeline.usual_step for timeline in self.files.values())
        kinds = len(self.classes) + 1
        sums = np.zeros((len(lags), 2, kinds, self.resampler.size))
        for number, timeline in enumerate(self.files.values()):
            visit = np.cumsum(timeline.begins_visit)
            units = np.full(len(visit), number) if self.over_files else timeline.track
            pairs = displacements(timeline.clock(lags[-1]), timeline.positions, lags)
            for index, (_, earlier, later, squares) in enumerate(pairs):
                # The step out of `earlier` is labelled at the next point. Mixed pairs go in the last row.
                within = (visit[earlier + 1] == visit[later]) & timeline.joined[earlier + 1]
                kind, unit = np.where(within, timeline.label[later], -1) % kinds, units[later]
                sums[index] += [
                    self.resampler.totals(unit, kind, kinds, amount) for amount in (squares, None)
                ]
        curves: list[tuple[str, dict, np.ndarray]] = [("msd", {}, sums.sum(axis=2))]
        curves += [("msd_by_class", {"class": name}, sums[:, :, k]) for k, name in enumerate(self.classes)]
        for table, key, curve in curves:
            for lag, (squares, counts) in zip(lags, curve, strict=True):
                if counts.any():
                    estimate = self.resampler.ratio(squares, counts)
                    low, high = estimate.interval()
                    row = {"lag": lag, "time": lag * self.first.result.calibration.time_step}
                    row |= {"msd": estimate.value, "msd_low": low, "msd_high": high}
                    self.rows[table].append(key | row | {"n_pairs": int(counts.sum())})
