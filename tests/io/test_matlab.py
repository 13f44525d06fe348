import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from napari_uandi import Calibration, UandiError
from napari_uandi.io import ColumnsError, read_tracks


def save_version_73(path, variables):
    """As MATLAB does: arrays transposed, and cells and the fields of struct arrays as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")

        def references(values):
            return np.array([[put(store, str(len(store)), value).ref] for value in values], h5py.ref_dtype)

        def put(group, name, value):
            if isinstance(value, dict):
                item, kind = group.create_group(name), "struct"
                for field, member in value.items():
                    put(item, field, member)
            elif np.asarray(value).dtype.names:
                item, kind = group.create_group(name), "struct"
                for field in value.dtype.names:
                    item[field] = references(value[field])
            elif np.asarray(value).dtype == object:
                item, kind = group.create_dataset(name, data=references(value)), "cell"
            else:
                item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
            item.attrs["MATLAB_class"] = np.bytes_(kind)
            return item

        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=["5", "7", "7.3"])
def mat(request, tmp_path):
    def save(**variables):
        path = tmp_path / "tracks.mat"
        if request.param == "7.3":
            save_version_73(path, variables)
        else:
            others = {"name": "cell 1", "mask": scipy.sparse.eye_array(3, format="csc"), "wave": [1j]}
            scipy.io.savemat(path, variables | others, do_compression=request.param == "7")
        return path

    return save


def structs(*elements):
    array = np.empty(len(elements), [(name, object) for name in elements[0]])
    for index, element in enumerate(elements):
        array[index] = tuple(element.values())
    return array


def utrack_row(track, first, last):
    values = np.full((last - first + 1, 8), np.nan)
    values[track["frame"] - first] = 0.05
    values[track["frame"] - first, :3] = track[["x", "y"]].assign(z=0)
    return values.ravel()


def test_granik_under_any_name(mat, points, same_points):
    tracks = read_tracks(mat(anything=points[["x", "y", "track_id"]].to_numpy(), dt=0.05))
    same_points(tracks, points.assign(frame=points.groupby("track_id").cumcount()))


def test_crocker_grier_has_frames_and_not_z(mat, points, same_points):
    same_points(read_tracks(mat(tr=points[["x", "y", "frame", "track_id"]].to_numpy())), points)


def test_spot_on(mat, points, same_points):
    elements = [
        {
            "xy": t[["x", "y"]].to_numpy(),
            "Frame": t[["frame"]].to_numpy(),
            "TimeStamp": t[["frame"]].to_numpy() / 8,
        }
        for _, t in points.groupby("track_id")
    ]
    tracks = read_tracks(mat(trackedPar=structs(*elements), settings={"px2micron": 0.16}))
    same_points(tracks, points)
    assert tracks.calibration == Calibration(unit="µm", pixel_size=0.16, frame_interval=0.125)


def test_utrack_compound_tracks_begin_at_their_first_event(mat, points, same_points):
    points["frame"] += 1
    one, two, three = (track for _, track in points.groupby("track_id"))
    simple = {"tracksCoordAmpCG": utrack_row(one, 1, 5)[None], "seqOfEvents": np.array([[1, 1, 1, np.nan]])}
    merging = {
        "tracksCoordAmpCG": np.array([utrack_row(two, 2, 7), utrack_row(three, 2, 7)]),
        "seqOfEvents": np.array([[2, 1, 2, np.nan], [3, 1, 1, np.nan], [5, 2, 2, 1], [7, 2, 1, np.nan]]),
    }
    tracks = read_tracks(mat(tracksFinal=structs(simple, merging)))
    same_points(tracks, points.assign(compound_track=[1] * 5 + [2] * 7))
    assert tracks.provenance["source"]["first_pixel"] == 1
    same_points(read_tracks(mat(info=np.array([utrack_row(t, 1, 7) for t in (one, two, three)]))), points)


def test_named_vectors_and_cells(mat, points, same_points):
    same_points(read_tracks(mat(data={name: points[name].to_numpy() for name in points})), points)
    cells = np.array([t[["frame", "x", "y"]].to_numpy() for _, t in points.groupby("track_id")], object)
    with pytest.raises(ColumnsError):
        read_tracks(mat(tracks=cells))
    same_points(read_tracks(mat(tracks=cells), columns="frame=1,x=2,y=3"), points)


def test_several_or_no_candidates(mat, points):
    matrix = points[["x", "y", "track_id"]].to_numpy()
    path = mat(control=matrix, treated=matrix[:5])
    with pytest.raises(UandiError, match=r"'control', 'treated'.*--sheet"):
        read_tracks(path)
    assert len(read_tracks(path, sheet="treated")) == 5
    with pytest.raises(UandiError, match=r"no tracks in a known layout.*'dt'"):
        read_tracks(mat(dt=0.05))
