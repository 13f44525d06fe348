from pathlib import Path
from typing import Annotated, Any

import typer

from napari_uandi.cli import file_options, options
from napari_uandi.cli.console import progress_bar, show_scores, tell
from napari_uandi.errors import UandiError


def _panel(title: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=title)


_LABELS, _SWEEP = "On labelled tracks", "The sweep over σ"


def command(
    output: options.Output,
    source: Annotated[Path | None, typer.Argument(metavar="[IN]", help="Your tracks.")] = None,
    label_column: Annotated[str | None, _panel(_LABELS, "The column of class names or exponents.")] = None,
    exponents: Annotated[
        bool | None, _panel(_LABELS, "What numeric labels are.", "--exponents/--class-numbers")
    ] = None,
    by_speed: Annotated[
        bool | None,
        _panel(
            _LABELS,
            "Use absolute step size. By default, if the classes differ in it.",
            "--by-speed/--scale-free",
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="The model to start from: general, or diffusion-model for its classes.")
    ] = None,
    sigma: Annotated[
        str | None, typer.Option(help="The noise: 0.125 in the simulators' units, 30nm, 0.2px, or auto.")
    ] = None,
    classes: options.Classes = None,
    sweep: Annotated[
        bool, _panel(_SWEEP, "Try several σ, and keep the one that does best on IN.", "--sweep")
    ] = False,
    sigmas: Annotated[str | None, _panel(_SWEEP, "The σ to try, as in 0.05,0.125,0.25.")] = None,
    length: Annotated[int, _panel(_SWEEP, "Points in a spliced track (L).")] = 200,
    segments: Annotated[int, _panel(_SWEEP, "Segments in a spliced track (M).")] = 5,
    piece_length: Annotated[
        int | None, _panel(_SWEEP, "First cut the tracks into pieces of this many points.")
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Training steps.")] = None,
    pixel_size: options.PixelSize = None,
    frame_interval: options.FrameInterval = None,
    z_step: options.ZStep = None,
    unit: file_options.Unit = None,
    columns: options.Columns = None,
    sheet: file_options.Sheet = None,
    device: options.Device = "auto",
    seed: options.Seed = 0,
) -> None:
    """Fine-tune a model on labelled tracks (IN --label-column), or on simulations at a noise (--sigma)."""
    from napari_uandi.io import read_tracks
    from napari_uandi.models.registry import check_destination

    check_destination(output)
    if (label_column or sweep) and not source:
        raise UandiError("--label-column and --sweep need tracks. Give their file as IN.")
    if not (label_column or sweep or sigma):
        raise UandiError(
            "Give IN and --label-column to learn from labels, or --sigma to learn from simulations."
        )
    if (sweep and sigma) or (sigmas and not sweep) or (classes and label_column and not sweep):
        raise UandiError(
            "--sigmas goes with --sweep and --sigma without it; --classes goes with simulations. Drop the "
            "one that does not apply."
        )
    tracks = source and read_tracks(
        source,
        pixel_size=pixel_size,
        frame_interval=frame_interval,
        z_step=z_step,
        unit=unit,
        columns=columns,
        sheet=sheet,
    )
    tell(tracks.notes if tracks else ())

    from napari_uandi import finetuning

    given = {
        "model": model,
        "steps": steps,
        "classes": options.class_names(classes),
        "sigmas": _numbers(sigmas),
    }
    shared: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with progress_bar() as progress:
        shared |= {"name": output.stem, "seed": seed, "device": device, "progress": progress}
        if tracks and sweep:
            swept = finetuning.sweep_noise(
                tracks, label_column, length=length, segments=segments, piece_length=piece_length, **shared
            )
            print(swept.note, swept.curve.to_string(index=False), sep="\n")
            tuned = swept.model
        elif tracks and label_column:
            tuned = finetuning.finetune(
                tracks, label_column, sigma=sigma or 0, exponents=exponents, by_speed=by_speed, **shared
            )
        else:
            tuned = finetuning.finetune_at_noise(str(sigma), tracks=tracks, **shared)
    tuned.save(output)
    scores = tuned.card.scores
    print(f"Saved {output}. {tuned.card.purpose}")
    print(
        f"{scores['metric']} on {scores['held_out_tracks']} held-out "
        f"{'simulated ' if sweep or not label_column else ''}tracks:"
    )
    show_scores(scores, tuned.card.classes)
    tell(scores["warnings"], "Warning")


def _numbers(text: str | None) -> list[float] | None:
    try:
        return [float(part) for part in text.split(",")] if text else None
    except ValueError:
        raise UandiError(f"--sigmas is {text!r}. Give numbers with commas between them.") from None
