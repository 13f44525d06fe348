"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

Output = Annotated[Path, typer.Option("--output", "-o", help="Where to write.")]
PixelSize = Annotated[float | None, typer.Option(help="µm per pixel.")]
ZStep = Annotated[float | None, typer.Option(help="µm per z plane, for 3D data in pixels.")]
FrameInterval = Annotated[float | None, typer.Option(help="Seconds per frame.")]
Columns = Annotated[
    str | None, typer.Option(help="Which column is which, as in 'track_id=ID,frame=T,x=X,y=Y'.")
]
Device = Annotated[str, typer.Option(help="auto (CUDA, then MPS, then CPU), cpu, cuda, cuda:N or mps.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]
ModelName = Annotated[str, typer.Option("--model", help="A name from `uandi models`, or a model file.")]
