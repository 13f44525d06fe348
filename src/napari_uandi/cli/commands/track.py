"""`uandi track`."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_uandi.cli import file_options
from napari_uandi.cli.options import Columns, FrameInterval, PixelSize, ZStep
from napari_uandi.tracking.settings import TrackingSettings

if TYPE_CHECKING:
    from napari_uandi.tracks import Tracks

_ABOUT = {setting.name: setting for setting in fields(TrackingSettings)}


def _option(name: str, *flags: str) -> Any:
    shown = "from the data" if _ABOUT[name].default is None else True
    return typer.Option(*flags, help=_ABOUT[name].metadata["tooltip"], show_default=shown)


def command(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="MOVIE...", help="TIFF movies, tables of spots, folders or patterns."),
    ],
    output: file_options.FileOrFolder,
    diameter: Annotated[int | None, _option("diameter")] = None,
    diameter_z: Annotated[int | None, _option("diameter_z")] = None,
    dark: Annotated[bool | None, _option("dark", "--dark/--bright")] = None,
    min_mass: Annotated[float | None, _option("min_mass")] = None,
    search_range: Annotated[float | None, _option("search_range")] = None,
    memory: Annotated[int, _option("memory")] = TrackingSettings.memory,
    min_length: Annotated[int, _option("min_length")] = TrackingSettings.min_length,
    remove_drift: Annotated[bool, _option("remove_drift", "--remove-drift")] = False,
    channel: Annotated[int | None, typer.Option(help="The channel to track, counted from 0.")] = None,
    axes: Annotated[
        str | None, typer.Option(help="The movie's axes, as in TZYX, if its header errs.")
    ] = None,
    mask: Annotated[Path | None, typer.Option(help="A TIFF that is nonzero where spots are wanted.")] = None,
    pixel_size: PixelSize = None,
    z_step: ZStep = None,
    frame_interval: FrameInterval = None,
    columns: Columns = None,
    unit: file_options.Unit = None,
    sheet: file_options.Sheet = None,
    workers: file_options.Workers = 1,
    scheduler: file_options.Scheduler = None,
    parquet: file_options.Parquet = False,
    redo: file_options.Redo = False,
) -> None:
    """Find the spots in a movie and link them into tracks, or link a table of spots."""
    from napari_uandi.batch import TrackJob
    from napari_uandi.cli.running import run_job

    settings = TrackingSettings(
        diameter=diameter,
        diameter_z=diameter_z,
        dark=dark,
        min_mass=min_mass,
        search_range=search_range,
        memory=memory,
        min_length=min_length,
        remove_drift=remove_drift,
    )
    job = TrackJob(
        settings=settings,
        channel=channel,
        axes=axes,
        mask=mask,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        z_step=z_step,
        unit=unit,
        columns=columns,
        sheet=sheet,
    )
    run_job(job, sources, output, _describe, workers=workers, scheduler=scheduler, parquet=parquet, redo=redo)


def _describe(tracks: "Tracks") -> str:
    return f"{tracks.n_tracks:,} tracks, {len(tracks):,} points."
