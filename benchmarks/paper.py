"""The comparisons of the U-AnDi paper, on our simulators. Each prints a Markdown table.

python benchmarks/paper.py figures | networks | dc-mss | correlations
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import napari_uandi as uandi
from napari_uandi.analysis import metrics
from napari_uandi.simulation.correlations import CORRELATIONS
from napari_uandi.training import RECIPES, Diet, Schedule, evaluate, train

Rows = Iterator[tuple[object, ...]]
SHORT_RUN = Schedule(steps=300, batch_points=2000, learning_rate=3e-3, validate_every=100)
SHORT_TRACKS = Diet(lengths=((1.0, 200, 200),))


def figures() -> Rows:
    yield "Model", "Measure", "Ours", "Paper"
    exponent, single = evaluate("exponent"), evaluate("exponent", segments=(1, 1))
    yield "exponent", "point-wise MAE", exponent["mae_point"], "in a figure only"
    yield "exponent", "point-wise MAE, one segment", single["mae_point"], "about 0.07"
    yield "exponent", "changepoint F1, our head", exponent["changepoint_f1"], ""
    for epsilon in (0.028, "auto"):
        scores = evaluate("exponent", epsilon=epsilon)
        rule = "the paper's ε" if epsilon == 0.028 else "ε by the paper's rule"
        yield (
            "exponent",
            f"changepoint F1, {rule} ({scores['epsilon']})",
            scores["changepoint_f1"],
            "in a figure only",
        )
    confusion = np.array(evaluate("diffusion-model")["confusion"])
    for name, right in zip(
        uandi.load_model("diffusion-model").card.classes,
        confusion.diagonal() / confusion.sum(axis=1),
        strict=True,
    ):
        yield (
            "diffusion-model",
            f"{name} points right",
            right,
            "about 0.86" if name == "ATTM" else "above 0.97",
        )
    multitask = evaluate("multitask")
    for measure, key, theirs in (
        ("point-wise MAE", "mae_point", 0.1376),
        ("mDice", "mdice", 0.9474),
        ("changepoint F1", "changepoint_f1", 0.8501),
    ):
        yield "multitask", measure, multitask[key], str(theirs)
    yield "four-state", "mDice", evaluate("four-state")["mdice"], "close to 1"


def networks() -> Rows:
    yield "Network", "Parameters", "Training (s)", "Point-wise MAE"
    names = {
        "small": "U-AnDi, width 8",
        "wadnet-encoder": "WADNet encoder",
        "lstm": "LSTM",
        "gru": "GRU",
        "transformer": "Transformer",
        "u-cnn-small": "U-CNN, width 8",
        "compact": "U-AnDi, compact, on step features",
    }
    for network, name in names.items():
        began = time.process_time()
        model = train(
            replace(
                RECIPES["exponent"],
                network=network,
                parent=None,
                schedule=SHORT_RUN,
                diet=SHORT_TRACKS,
                validation_points=10_000,
            )
        )
        seconds, size = (
            time.process_time() - began,
            sum(weight.numel() for weight in model.network.parameters()),
        )
        yield name, f"{size:,}", f"{seconds:.0f}", evaluate(model, n_tracks=300, length=200)["mae_point"]


def dc_mss() -> Rows:
    yield "Length", "U-AnDi mDice", "DC-MSS mDice", "U-AnDi changepoint F1", "DC-MSS changepoint F1"
    for length in (50, 100, 200, 500, 900):
        tracks, lengths = (
            uandi.simulate("four-state", n_tracks=200, length=length, seed=1),
            np.full(200, length),
        )
        dice, f1 = [], []
        for model in ("four-state", "dc-mss"):
            points = uandi.segment(tracks, model).points
            dice.append(
                metrics.mean_dice(points["true_state"].to_numpy(), points["state"].to_numpy(), lengths)
            )
            true, found = (np.diff(points[name], prepend=0) > 0 for name in ("true_segment", "segment"))
            f1.append(metrics.changepoint_scores(true, found, lengths).f1)
        yield length, *dice, *f1


def correlations() -> Rows:
    yield "Correlation", "Label", "Point-wise MAE", "Changepoint F1"
    for name in CORRELATIONS:
        model = train(replace(RECIPES[name], schedule=SHORT_RUN, diet=SHORT_TRACKS, validation_points=10_000))
        scores = evaluate(model, n_tracks=300, length=200)
        yield name, model.card.value_column, scores["mae_point"], scores["changepoint_f1"]


def main() -> None:
    tables = {"figures": figures, "networks": networks, "dc-mss": dc_mss, "correlations": correlations}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", uandi.UandiWarning)
    for number, row in enumerate(tables[parser.parse_args().table]()):
        print(
            "|",
            " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row),
            "|",
            flush=True,
        )
        if not number:
            print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
