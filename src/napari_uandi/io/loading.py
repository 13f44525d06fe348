"""Tell a file's kind from its content, and hand it to that kind's reader."""

import hashlib
from pathlib import Path

import pandas as pd

from napari_uandi.errors import UandiError
from napari_uandi.io import description as described
from napari_uandi.io import limits
from napari_uandi.io.arrow_tables import read_csv, read_parquet
from napari_uandi.io.decoding import to_utf8
from napari_uandi.io.dialects import recognise
from napari_uandi.io.excel import read_excel
from napari_uandi.io.header import SAMPLE_BYTES
from napari_uandi.io.markup import read_markup
from napari_uandi.io.matlab import read_matlab
from napari_uandi.io.matrices import read_matrix
from napari_uandi.io.names import AXES, distinct, meaning_of
from napari_uandi.io.raw import RawTable, damaged
from napari_uandi.io.text import read_text
from napari_uandi.io.tidy import DATAFRAME
from napari_uandi.tracks import Tracks

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".xml", ".mat", ".parquet")
_SIGNATURES = {
    b"MATLAB ": "mat",
    b"PAR1": "parquet",
    b"PK\3\4": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "movie"),
}


def kind_of(path: Path) -> str:
    """ "mat", "parquet", "xlsx", "xls", "movie" or "text". Names mislead: ImageJ calls its text .xls."""
    if path.is_dir():
        raise UandiError("It is a folder. Choose a file in it.")
    if not path.is_file():
        raise UandiError("There is no such file. Check the path.")
    size = path.stat().st_size
    if not size:
        raise UandiError("It is empty. Export the tracks again.")
    limits.check(size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(128)
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    return "text" if kind == "mat" and not start[7:8].isdigit() else kind


def beginning(path: Path) -> bytes:
    """The first whole lines of a text file."""
    with path.open("rb") as file:
        data = file.read(SAMPLE_BYTES)
    text = to_utf8(data, [], partial=True)
    return text[: text.rfind(b"\n") + 1 or None] if len(data) == SAMPLE_BYTES else text


def is_markup(text: bytes) -> bool:
    return text[:1000].lstrip().startswith(b"<")


def load(path: Path, *, sheet: str | None, linked: bool, head: bool = False) -> RawTable | Tracks:
    """A file's table, or the Tracks that were saved in it. With `head`, its first rows may be enough."""
    kind = kind_of(path)
    if kind == "movie":
        raise UandiError("It is a movie. Find its tracks with `uandi track`.")
    if kind == "mat":
        return read_matlab(path, sheet=sheet)
    if kind in ("xlsx", "xls"):
        return read_excel(path, legacy=kind == "xls", sheet=sheet, head=head)
    if kind == "parquet":
        with damaged("a Parquet file"):
            table, stored = read_parquet(path, head=head)
            if stored and not head and (description := described.decode(stored, "Its description")):
                return described.restore(table, description)
        raw = from_dataframe(table, trust=False)
        raw.format = "Parquet" if raw.format == "table" else raw.format
        return raw
    if head and not is_markup(text := beginning(path)):
        return read_text(text, sheet=sheet)
    return _load_text(path, sheet, linked)


def _load_text(path: Path, sheet: str | None, linked: bool) -> RawTable | Tracks:
    data, notes = path.read_bytes(), []
    if description := described.read_sidecar(path):
        if saved := _saved(data, description):
            return saved
        if not data.endswith((b"\n", b"\0")) and 0 < data.count(b"\n") < description["rows"]:
            raise UandiError(
                f"It is cut off: it was saved with {description['rows']:,} rows. Copy it again, or remove "
                f"{described.sidecar_of(path).name} to read what is left."
            )
        notes.append(described.stale_note(description, path))
    data = to_utf8(data, notes)
    raw = read_markup(data, linked=linked) if is_markup(data) else read_text(data, sheet=sheet)
    raw.notes[:0] = notes
    return raw


def _saved(data: bytes, description: described.Description) -> Tracks | None:
    found = described.matching(description, hashlib.sha256(data).hexdigest())
    if not found and b"\r\n" in data:  # git changes line ends on Windows
        data = data.replace(b"\r\n", b"\n")
        found = described.matching(description, hashlib.sha256(data).hexdigest())
    if not found:
        return None
    with damaged("what its JSON file describes"):
        return described.restore(read_csv(data, found["columns"]), found)


def from_dataframe(table: pd.DataFrame, *, trust: bool = True) -> RawTable:
    """With `trust`, a table that has the standard names is taken at its word."""
    if isinstance(table.columns, pd.RangeIndex):
        return read_matrix(table)
    table = table.set_axis(distinct([str(name) for name in table.columns]), axis=1)
    # trackpy has `frame` as the index, and often as a column too.
    levels = [n for n in table.index.names if isinstance(n, str) and n not in table and meaning_of(n).role]
    table = (table.reset_index(levels) if levels else table).reset_index(drop=True)
    names = set(table.columns)
    is_standard = {"track_id", "frame", "x"} <= names and not names & {"x #2", "y #2", "z #2", "Z"}
    is_1d = "z" not in names and not any(meaning_of(name).role == "y" for name in names)
    if trust and is_standard and ("y" in names or is_1d):
        roles = {role: role if role in names else "" for role in ("track_id", "frame", *AXES)}
        return RawTable(table, DATAFRAME, roles | {"time": ""})
    return recognise(RawTable(table))
