from pathlib import Path
from typing import Annotated

import typer

from napari_uandi.cli import file_options, options
from napari_uandi.cli.console import tell


def command(
    source: Annotated[Path, typer.Argument(metavar="IN", help="Any tracker's file.")],
    output: options.Output,
    pixel_size: options.PixelSize = None,
    frame_interval: options.FrameInterval = None,
    z_step: options.ZStep = None,
    unit: file_options.Unit = None,
    columns: options.Columns = None,
    sheet: file_options.Sheet = None,
) -> None:
    """Turn any tracker's file into a plain table of track_id, frame, x, y and its other columns."""
    from napari_uandi.io import check_output, read_tracks, write_tracks

    check_output(output, [source])
    tracks = read_tracks(
        source,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        z_step=z_step,
        unit=unit,
        columns=columns,
        sheet=sheet,
    )
    write_tracks(tracks, output)
    tell(tracks.notes)
    print(
        f"{tracks.n_tracks:,} tracks, {len(tracks):,} points, {tracks.dims}D, in {tracks.calibration.unit}."
    )
    print(f"Wrote {output}")
