import json
from typing import Annotated

import typer

from napari_uandi.cli import options
from napari_uandi.cli.console import show_scores
from napari_uandi.errors import UandiError


def command(
    model: options.ModelName = "general",
    task: Annotated[
        str | None, typer.Option(help="The task to simulate; by default the model's own.")
    ] = None,
    tracks: options.TrackCount = 500,
    length: options.Length = 500,
    dims: options.Dims = 2,
    segments: options.Segments = None,
    sigma: options.Sigma = None,
    epsilon: Annotated[
        str | None, typer.Option(help="Use the paper's post-processing with this ε, or 'auto' for its rule.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    device: options.Device = "auto",
    seed: options.Seed = 0,
) -> None:
    """Score a model on freshly simulated tracks."""
    from napari_uandi.models import load_model
    from napari_uandi.training import evaluate

    try:
        threshold = epsilon if epsilon in (None, "auto") else float(str(epsilon))
    except ValueError:
        raise UandiError(f"--epsilon is {epsilon!r}. Give a number such as 0.028, or auto.") from None
    loaded = load_model(model)
    scores = evaluate(
        loaded,
        task=task,
        n_tracks=tracks,
        length=length,
        dims=dims,
        segments=options.segment_range(segments),
        sigma=sigma,
        epsilon=threshold,
        seed=seed,
        device=device,
    )
    if as_json:
        print(json.dumps(scores))
    else:
        print(f"{loaded.card.name} on {tracks:,} simulated tracks of {length} points:")
        show_scores(scores, loaded.card.classes)
