"""Options for reading files, and for working through many of them."""

from pathlib import Path
from typing import Annotated

import typer

Unit = Annotated[
    str | None,
    typer.Option(help="What a table's coordinates are in, if it does not say: px, nm, um, mm or m."),
]
Sheet = Annotated[
    str | None, typer.Option(help="The Excel sheet or MATLAB variable, if several could be meant.")
]

_MANY = "Many files"
FileOrFolder = Annotated[
    Path, typer.Option("--output", "-o", help="A .csv or .parquet file, or a folder for several inputs.")
]
Workers = Annotated[int, typer.Option(min=1, help="Files to work on at once.", rich_help_panel=_MANY)]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on a dask.distributed cluster.", rich_help_panel=_MANY),
]
Parquet = Annotated[
    bool, typer.Option("--parquet", help="Write Parquet files in the folder.", rich_help_panel=_MANY)
]
Redo = Annotated[bool, typer.Option("--redo", help="Do the finished files again.", rich_help_panel=_MANY)]
