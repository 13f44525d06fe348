from dataclasses import replace
from typing import Annotated

import typer

from napari_uandi.cli import options
from napari_uandi.cli.console import progress_bar, show_scores
from napari_uandi.errors import UandiError


def command(
    output: options.Output,
    recipe: Annotated[
        str, typer.Argument(help="A shipped model's name, paper-exponent, … See docs/training.md.")
    ] = "general",
    network: Annotated[str | None, typer.Option(help="Another network: compact, paper-64, lstm, …")] = None,
    parent: Annotated[
        str | None, typer.Option(help="Start from this model's weights, or from 'none'.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Training steps.")] = None,
    batch_points: Annotated[int | None, typer.Option(help="Points in a batch, in each process.")] = None,
    learning_rate: float | None = None,
    length: Annotated[
        int | None, typer.Option(min=5, help="Train on 2D tracks of this length only (L).")
    ] = None,
    segments: options.Segments = None,
    sigma: options.Sigma = None,
    compile_: Annotated[
        bool, typer.Option("--compile", help="Use torch.compile: slow to start, faster on a CPU.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the output's run with the recipe that it began with.")
    ] = False,
    device: options.Device = "auto",
    seed: Annotated[int | None, typer.Option(min=0, help="Seed of the random numbers.")] = None,
) -> None:
    """Train a network on simulated tracks. Run the same command again to resume."""
    from napari_uandi import training
    from napari_uandi.training.recipes import find_recipe

    settings = (network, parent, batch_points, learning_rate, length, segments, sigma, seed)
    if resume and any(setting is not None for setting in settings):
        raise UandiError(
            "--resume keeps the run's own settings. Give only --steps, --device or --compile with it."
        )
    chosen = find_recipe(recipe)
    given = {"steps": steps, "batch_points": batch_points, "learning_rate": learning_rate}
    schedule = replace(chosen.schedule, **{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    diet = training.Diet(lengths=((1.0, length, length),)) if length else chosen.diet
    chosen = replace(
        chosen,
        name=output.stem,
        network=network or chosen.network,
        parent=None if parent == "none" or (network and not parent) else parent or chosen.parent,
        schedule=schedule,
        diet=diet.with_composition(segments=options.segment_range(segments), sigma=sigma),
        validation_points=min(chosen.validation_points, schedule.steps * schedule.batch_points),
        seed=chosen.seed if seed is None else seed,
    )
    with progress_bar() as progress:
        if resume:
            model = training.resume(output, steps=steps, device=device, compiled=compile_, progress=progress)
        else:
            model = training.train(chosen, output, device=device, compiled=compile_, progress=progress)
    print(f"Saved {output} after {model.card.steps:,} steps. On validation tracks:")
    show_scores(model.card.scores, model.card.classes)
