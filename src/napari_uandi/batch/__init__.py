"""Segment or track many files: here, on several cores, or on a dask.distributed cluster."""

from napari_uandi.batch.inputs import find_inputs
from napari_uandi.batch.jobs import SegmentJob, TrackJob
from napari_uandi.batch.running import run_batch
from napari_uandi.batch.work import Outcome

__all__ = ["Outcome", "SegmentJob", "TrackJob", "find_inputs", "run_batch"]
