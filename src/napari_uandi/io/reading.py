"""From a file or a DataFrame to Tracks."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from napari_uandi.errors import UandiError
from napari_uandi.tracks import Calibration, Tracks


def read_tracks(
    source: str | Path | pd.DataFrame,
    *,
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    z_step: float | None = None,
    columns: dict[str, str] | str | None = None,
) -> Tracks:
    """Read tracks from a plain CSV table, a file in Granik's layout or a DataFrame."""
    saved = {}
    if isinstance(source, pd.DataFrame):
        table = source.reset_index(drop="frame" in source or source.index.name != "frame")
    else:
        table = _load(Path(source))
        sidecar = Path(f"{source}.json")
        saved = json.loads(sidecar.read_text("utf-8")) if sidecar.exists() else {}
    if isinstance(columns, str):
        columns = dict(pair.split("=") for pair in columns.split(","))
    table = table.rename(columns={name: role for role, name in (columns or {}).items()})
    if "track_id" not in table:
        table = table.rename(columns={"particle": "track_id", "traj_idx": "track_id"})
    if "frame" in table and (table["frame"] % 1 == 0).all():
        table = table.astype({"frame": "int64"})
    given = {"pixel_size": pixel_size, "frame_interval": frame_interval, "z_step": z_step}
    calibration = replace(
        Calibration(**saved.get("calibration", {})), **{k: v for k, v in given.items() if v is not None}
    )
    return Tracks(table, calibration, tuple(saved.get("notes", ())), saved.get("provenance", {}))


def _load(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise UandiError(f"{path} does not exist. Check the path.")
    if path.suffix == ".mat":
        from scipy.io import loadmat

        table = pd.DataFrame(loadmat(path)["tr"])
    else:
        table = pd.read_csv(path)
        if table.shape[1] != 3 or pd.to_numeric(table.columns, errors="coerce").isna().any():
            return table
        table = pd.read_csv(path, header=None)
    table = table.set_axis(["x", "y", "track_id"], axis=1).astype({"track_id": "int64"})
    table["frame"] = table.groupby("track_id").cumcount()
    return table[["track_id", "frame", "x", "y"]]
