"""`uandi gui` where there is no display."""

import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from napari_uandi.analysis.palette import class_colours

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux can lack a display")


@pytest.fixture(autouse=True)
def no_display(monkeypatch, tmp_path):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.chdir(tmp_path)


def test_it_segments_the_sample_and_says_where_the_picture_is(uandi_command, tmp_path):
    code, out, _ = uandi_command("gui")
    picture = tmp_path / "uandi-sample.png"
    assert code == 0
    assert str(picture) in out
    assert "28 tracks" in out
    pixels = imread(picture)[..., :3]
    assert (np.abs(pixels - to_rgb(class_colours(["free"])["free"])).max(axis=-1) < 0.05).sum() > 500


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["lost.csv"], "lost.csv is not a file"),
        ([__file__], "no display"),
        (["--pixel-size", "0"], "above zero"),
    ],
)
def test_bad_input_gets_one_message(uandi_command, words, cause):
    code, _, error = uandi_command("gui", *words)
    assert code == 2
    assert cause in error
