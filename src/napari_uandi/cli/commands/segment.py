from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from napari_uandi.cli import file_options, options

if TYPE_CHECKING:
    from napari_uandi.tracks import Tracks


class Postprocessing(StrEnum):
    head = "head"
    paper = "paper"


def command(
    sources: Annotated[
        list[Path], typer.Argument(metavar="IN...", help="Files of tracks, folders or patterns.")
    ],
    output: file_options.FileOrFolder,
    model: options.ModelName = "general",
    sensitivity: Annotated[float, typer.Option(min=0, max=1, help="Higher finds more changepoints.")] = 0.5,
    postprocessing: Annotated[
        Postprocessing,
        typer.Option(help="Find changepoints with the network's own head, or by the paper's rule."),
    ] = Postprocessing.head,
    epsilon: Annotated[float, typer.Option(min=0, help="The threshold ε of the paper's rule.")] = 0.028,
    segments: Annotated[
        bool, typer.Option("--segments", help="Also write one row per segment, as NAME.segments.csv.")
    ] = False,
    pixel_size: options.PixelSize = None,
    frame_interval: options.FrameInterval = None,
    z_step: options.ZStep = None,
    unit: file_options.Unit = None,
    columns: options.Columns = None,
    sheet: file_options.Sheet = None,
    device: options.Device = "auto",
    seed: Annotated[
        int, typer.Option(min=0, help="Taken as by the other commands. Segmenting draws no random numbers.")
    ] = 0,
    workers: file_options.Workers = 1,
    scheduler: file_options.Scheduler = None,
    parquet: file_options.Parquet = False,
    redo: file_options.Redo = False,
) -> None:
    """Label every point of every track with how the particle moved."""
    from napari_uandi.batch import SegmentJob
    from napari_uandi.cli.running import run_job

    job = SegmentJob(
        model=model,
        device=device,
        sensitivity=sensitivity,
        postprocessing="paper" if postprocessing is Postprocessing.paper else "head",
        epsilon=epsilon,
        segments=segments,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        z_step=z_step,
        unit=unit,
        columns=columns,
        sheet=sheet,
    )
    run_job(job, sources, output, _describe, workers=workers, scheduler=scheduler, parquet=parquet, redo=redo)


def _describe(tracks: "Tracks") -> str:
    from napari_uandi.results import Segmentation

    result, known = Segmentation(tracks), tracks.calibration
    if "D" not in result.columns:
        return result.summary()
    missing = ["--pixel-size"] * (known.length_unit == "px") + ["--frame-interval"] * (known.time_unit != "s")
    advice = f"; for µm²/s, give {' and '.join(missing)}" if missing else ""
    return f"{result.summary()}\nD is in {known.diffusion_unit}{advice}."
