"""Names, failures and resuming. The job is linking, which needs no network."""

import shutil

import pandas as pd
import pytest

from napari_uandi.batch import TrackJob, find_inputs, run_batch
from napari_uandi.io import read_tracks
from napari_uandi.tracking import TrackingSettings

JOB = TrackJob(settings=TrackingSettings(search_range=3))


def statuses(*arguments, **options):
    return [outcome.status for outcome in run_batch(*arguments, **options)]


def test_folders_and_patterns(walks, tmp_path):
    files = [walks(name) for name in ("data/a[1].csv", "data/b.csv", "data/day 2/c.csv")]
    for name in ("data/.hidden.csv", "data/out/b.csv", "data/b.segments.csv", "data/picture.png"):
        walks(name)
    found, notes = find_inputs([tmp_path / "data", files[1]], output=tmp_path / "data/out")
    assert found == files
    assert notes == ["1 file is of another kind, and passed over: 'picture.png'."]
    assert find_inputs([files[0], tmp_path / "*/*/c.*"])[0] == [files[0], files[2]]
    assert find_inputs([tmp_path / "none*.csv"])[0] == [tmp_path / "none*.csv"]


def test_bad_files_are_listed_and_stop_no_other(uandi_command, walks, tmp_path):
    (tmp_path / "=empty.csv").touch()
    sources = [tmp_path / "=empty.csv", walks("good.csv", linked=False), tmp_path / "missing.csv"]
    code, out, err = uandi_command("track", *sources, "-o", tmp_path / "out")
    assert code == 1
    assert out.startswith("1 done, 0 skipped as finished, 2 failed.")
    assert f"Failed: {sources[0]}: It is empty." in err
    assert f"Failed: {sources[2]}: There is no such file." in err
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert summary["status"].tolist() == ["failed", "done", "failed"]
    assert summary["error"].notna().tolist() == [True, False, True]
    assert len(read_tracks(tmp_path / "out/good.csv")) == summary.loc[1, "points"] == 90


@pytest.mark.parametrize("parquet", [False, True])
def test_only_what_has_changed_is_done_again(walks, tmp_path, parquet):
    sources, folder = [walks(f"{name}.csv", linked=False) for name in "abc"], tmp_path / "out"
    outcomes = run_batch(JOB, sources, folder, parquet=parquet)
    first = pd.read_csv(folder / "summary.csv")
    written = outcomes[0].output.stat().st_mtime_ns
    assert statuses(JOB, sources, folder, parquet=parquet) == ["skipped"] * 3
    assert pd.read_csv(folder / "summary.csv").equals(first.assign(status="skipped"))
    walks("b.csv", linked=False, seed=1)
    outcomes[2].output.write_bytes(outcomes[2].output.read_bytes()[:-50])
    assert statuses(JOB, sources, folder, parquet=parquet) == ["skipped", "done", "done"]
    assert outcomes[0].output.stat().st_mtime_ns == written
    assert statuses(JOB, sources[:1], folder, parquet=parquet, redo=True) == ["done"]
    assert statuses(
        TrackJob(settings=JOB.settings, pixel_size=0.1), sources[:1], folder, parquet=parquet
    ) == ["done"]


def test_inputs_with_one_name_keep_apart_in_a_run_and_between_runs(walks, tmp_path):
    names = [
        "control/cell.csv",
        "treated/Cell.csv",
        "treated/Cell.txt",
        "control/summary.csv",
        "later/cell.csv",
    ]
    sources = [walks(name, linked=False, n_tracks=count) for count, name in enumerate(names, 1)]
    folder = tmp_path / "out"
    first = run_batch(JOB, sources[:1], folder) + run_batch(JOB, sources[1:], folder)
    expected = ["cell.csv", "Cell_txt.csv", "control_summary.csv", "later_cell.csv"]
    assert [first[n].output.name for n in (0, 2, 3, 4)] == expected
    assert [read_tracks(outcome.output).n_tracks for outcome in first] == [1, 2, 3, 4, 5]
    again = run_batch(JOB, sources[::-1], folder)[::-1]
    assert [(each.output, each.status) for each in again] == [(each.output, "skipped") for each in first]


def test_an_input_that_has_moved_keeps_its_result(walks, tmp_path):
    run_batch(JOB, [walks("old/cell.csv", linked=False)], tmp_path / "out")
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert statuses(JOB, [tmp_path / "new/cell.csv"], tmp_path / "out") == ["skipped"]
