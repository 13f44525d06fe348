"""`uandi track`."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from napari_uandi.cli.console import progress_bar, tell
from napari_uandi.cli.options import Columns, FrameInterval, Output, PixelSize, ZStep
from napari_uandi.errors import UandiError
from napari_uandi.progress import Progress, silent
from napari_uandi.tracking.settings import TrackingSettings

if TYPE_CHECKING:
    from napari_uandi.tracks import Tracks

_ABOUT = {setting.name: setting for setting in fields(TrackingSettings)}


def _option(name: str, *flags: str) -> Any:
    shown = "from the data" if _ABOUT[name].default is None else True
    return typer.Option(*flags, help=_ABOUT[name].metadata["tooltip"], show_default=shown)


def command(
    source: Annotated[Path, typer.Argument(metavar="MOVIE", help="A TIFF movie, or a table of spots.")],
    output: Output,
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
    unit: Annotated[str | None, typer.Option(help="A spot table's unit: px, nm, µm, mm or m.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The Excel sheet or MAT variable with the spots.")] = None,
) -> None:
    """Find the spots in a movie and link them into tracks, or link a table of spots."""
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
    with progress_bar() as progress:
        tracks = track_file(
            source,
            output,
            settings,
            mask=mask,
            movie_options={"channel": channel, "axes": axes},
            table_options={"columns": columns, "unit": unit, "sheet": sheet},
            calibration={"pixel_size": pixel_size, "z_step": z_step, "frame_interval": frame_interval},
            progress=progress,
        )
    tell(tracks.notes)
    print(f"{tracks.n_tracks:,} tracks, {len(tracks):,} points. Wrote {output}.")


def track_file(
    source: Path,
    output: Path,
    settings: TrackingSettings,
    *,
    mask: Path | None,
    movie_options: dict[str, Any],
    table_options: dict[str, Any],
    calibration: dict[str, Any],
    progress: Progress = silent,
) -> "Tracks":
    """Track one movie or spot table, and write the tracks."""
    from napari_uandi import io, tracking

    io.check_output(output, [source])
    region = None if mask is None else tracking.read_mask(mask)
    if tracking.is_movie(source):
        with tracking.open_movie(source, **movie_options, **calibration) as movie:
            tracks = tracking.track_movie(movie, settings, mask=region, progress=progress)
    elif source.suffix.lower() in io.SUFFIXES:
        spots = io.read_spots(source, **table_options, **calibration)
        try:
            tracks = tracking.link_spots(
                spots.table, settings, calibration=spots.calibration, mask=region, progress=progress
            )
        except UandiError as error:
            raise UandiError(f"{source}: {error}") from error
        tracks = replace(
            tracks, notes=(*spots.notes, *tracks.notes), provenance=spots.provenance | tracks.provenance
        )
    else:
        raise UandiError(
            f"{source} is neither a TIFF nor a table of spots. Save it as a TIFF, or open it in napari."
        )
    io.write_tracks(tracks, output)
    return tracks
