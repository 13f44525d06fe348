"""Link spots from frame to frame with trackpy, in bounded time."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_uandi.errors import UandiError
from napari_uandi.progress import Progress
from napari_uandi.tracking.search_range import rows_by_frame

LARGEST_SUBNETWORK = 100
"""More particles than this competing for the same spots make trackpy shrink the range around them."""
_SMALLEST_RANGE = 0.25

# trackpy numbers its tracks with a global counter.
_ONE_AT_A_TIME = threading.Lock()


def link(
    frames: np.ndarray, positions: np.ndarray, search_range: float, memory: int, progress: Progress
) -> tuple[np.ndarray, int]:
    """A track number for each spot, and the number of frames in which the range had to shrink."""
    from trackpy import SubnetOversizeException

    solver = _Solver(SubnetOversizeException)
    # trackpy's neighbour search has an absolute tolerance, which would swamp coordinates in metres.
    positions = positions / search_range
    numbers, crowded, previous, done = np.empty(len(frames), np.int64), 0, None, 0
    with _ONE_AT_A_TIME, _collector_paused():
        linker = _linker_class()(
            1.0, memory, adaptive_stop=_SMALLEST_RANGE, adaptive_step=0.9, link_strategy=solver
        )
        for frame, rows in rows_by_frame(frames).items():
            progress(done / len(frames), "Linking")
            solver.overflowed = False
            try:
                if previous is None:
                    linker.init_level(positions[rows], frame)
                else:
                    # Memory counts the frames that trackpy is shown, so it must see the blank ones too.
                    for blank in range(previous + 1, min(frame, previous + memory + 2)):
                        linker.next_level(positions[:0], blank)
                    linker.next_level(positions[rows], frame)
            except SubnetOversizeException:
                raise UandiError(
                    f"In frame {frame}, too many spots lie within the search range of {search_range:g} of "
                    f"each other, and within a quarter of it too. Lower the search range or the memory, "
                    "or keep fewer spots with a higher minimum mass."
                ) from None
            numbers[rows] = linker.particle_ids
            crowded, previous, done = crowded + solver.overflowed, frame, done + len(rows)
    return numbers, crowded


@contextmanager
def _collector_paused() -> Iterator[None]:
    """trackpy makes several objects per spot and no cycles, so looking for cycles only costs time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def _linker_class() -> type:
    from trackpy.linking.linking import Linker
    from trackpy.linking.subnet import Subnets, assign_subnet

    class QuickSubnets(Subnets):
        def __init__(self, before: Any, after: Any, positions: np.ndarray, *limits: float) -> None:
            self.positions = positions
            super().__init__(before, after, *limits)

        def compute(self) -> None:
            """trackpy's candidates, without its second tree per frame and its indexing spot by spot."""
            sources, targets = self.source_hash.points, self.dest_hash.points
            if not (sources and targets):
                return
            distances, nearest = self.source_hash.query(self.positions, self.max_neighbors, self.search_range)
            near = np.nonzero(np.isfinite(distances))
            pairs = zip(nearest[near].tolist(), near[0].tolist(), distances[near].tolist(), strict=True)
            for source, target, distance in pairs:
                sources[source].forward_cands.append((targets[target], distance))
                assign_subnet(sources[source], targets[target], self.subnets)

    class QuickLinker(Linker):
        def next_level(self, positions: np.ndarray, frame: int) -> None:
            before = self.update_hash(positions, frame)
            self.subnets = QuickSubnets(before, self.hash, positions, self.search_range, self.MAX_NEIGHBORS)
            self.apply_links(*self.assign_links())

        def assign_links(self) -> tuple[list, list]:
            """Most subnetworks are one spot with one predecessor or none, which need no solver."""
            before, after, contested = [], [], {}
            for key, (sources, targets) in self.subnets.subnets.items():
                if len(sources) == 1 == len(targets):
                    before += sources
                    after += targets
                elif not sources:
                    before += [None] * len(targets)
                    after += targets
                else:
                    contested[key] = sources, targets
            self.subnets.subnets = contested
            more_before, more_after = super().assign_links()
            return before + more_before, after + more_after

    return QuickLinker


class _Solver:
    """Resolves one subnetwork to trackpy's own optimum, the least sum of squared steps.

    trackpy tries the combinations, which can take hours for 30 particles. As an assignment problem
    it takes a millisecond.
    """

    def __init__(self, oversize: type[Exception]) -> None:
        self.oversize, self.overflowed = oversize, False

    def __call__(self, sources: set, targets: set, search_range: float, max_size: int) -> tuple[list, list]:
        if not sources:
            return [None] * len(targets), list(targets)
        if len(sources) > LARGEST_SUBNETWORK:
            self.overflowed = True
            raise self.oversize
        # Sorted, because sets would break ties differently on each run.
        before, after = (sorted(points, key=lambda point: point.uuid) for points in (sources, targets))
        columns = {point: column for column, point in enumerate(after)}
        # Losing a particle costs the square of the range, so a link gains that less its own square.
        gains = np.zeros((len(before), len(after)))
        for row, point in enumerate(before):
            for candidate, distance in point.forward_cands:
                gains[row, columns[candidate]] = max(search_range**2 - distance**2, 1e-12)
        partners: list[Any] = [None] * len(before)
        for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
            if gains[row, column]:
                partners[row] = after[column]
                del columns[after[column]]
        return before + [None] * len(columns), partners + list(columns)
