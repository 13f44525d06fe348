from typing import Annotated

import typer

from napari_uandi.cli import options
from napari_uandi.errors import UandiError


def command(
    output: options.Output,
    task: Annotated[
        str,
        typer.Argument(
            help="general, exponent, diffusion-model, multitask, four-state, ctrw-fbm, andi-2020, exp, "
            "multi-exp, exp-cos or mittag-leffler; or with --alpha one of ATTM, CTRW, FBM, LW and SBM."
        ),
    ] = "general",
    tracks: options.TrackCount = 100,
    length: options.Length = 200,
    dims: options.Dims = 2,
    segments: options.Segments = None,
    min_length: Annotated[int | None, typer.Option(help="The fewest points in a segment.")] = None,
    min_step: Annotated[
        float | None, typer.Option(help="The least change of exponent between segments.")
    ] = None,
    sigma: options.Sigma = None,
    classes: options.Classes = None,
    alpha: Annotated[float | None, typer.Option(help="The exponent, for a single diffusion model.")] = None,
    seed: options.Seed = 0,
) -> None:
    """Simulate labelled tracks. The truth is in the true_* columns."""
    from napari_uandi.io import check_output, write_tracks
    from napari_uandi.simulation import simulate, simulate_model

    check_output(output)
    if alpha is not None:
        if any(value is not None for value in (segments, min_length, min_step, sigma, classes)):
            raise UandiError(
                "--alpha gives noise-free tracks of one segment. Drop it, or the options for composite "
                "tracks."
            )
        simulated = simulate_model(task, alpha, n_tracks=tracks, length=length, dims=dims, seed=seed)
    else:
        simulated = simulate(
            task,
            n_tracks=tracks,
            length=length,
            dims=dims,
            seed=seed,
            segments=options.segment_range(segments),
            min_length=min_length,
            min_step=min_step,
            sigma=sigma,
            classes=options.class_names(classes),
        )
    write_tracks(simulated, output)
    print(f"Wrote {output}: {simulated.n_tracks:,} simulated tracks, {len(simulated):,} points.")
