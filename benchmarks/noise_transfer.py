"""At σ = 0.5: the noise-free parent, fine-tuning, training from scratch, and the sweep over σ.

python benchmarks/noise_transfer.py
"""

import warnings
from dataclasses import replace

import napari_uandi as uandi
from napari_uandi.finetuning import sweep_noise
from napari_uandi.training import RECIPES, Schedule, train

SIGMA = 0.5


def dice_per_track(tracks, model):
    points = uandi.segment(tracks, model).points
    right = points["diffusion_model"].astype(str) == points["true_diffusion_model"].astype(str)
    return right.groupby(points["track_id"]).mean()


def transfer() -> None:
    tuned = uandi.finetune_at_noise(SIGMA, model="diffusion-model")
    recipe = RECIPES["diffusion-model"]
    diet = replace(recipe.diet, dims=(0, 1, 0)).with_composition(sigma=SIGMA)
    scratch = train(
        replace(
            recipe,
            parent=None,
            diet=diet,
            schedule=Schedule(**tuned.card.recipe["schedule"]),
            validation_points=30_000,
        )
    )
    test = uandi.simulate("diffusion-model", n_tracks=1000, length=500, sigma=SIGMA, seed=2)
    ours = dice_per_track(test, tuned)
    print(f"fine-tuned: mDice {ours.mean():.3f}")
    for name, model in (("noise-free parent", "diffusion-model"), ("from scratch", scratch)):
        theirs = dice_per_track(test, model)
        print(
            f"{name}: mDice {theirs.mean():.3f}, lower by {(ours - theirs).mean():.3f} ± "
            f"{(ours - theirs).sem():.3f}"
        )


def sweep() -> None:
    tracks = uandi.simulate("ctrw-fbm", n_tracks=400, segments=(5, 5), sigma=SIGMA, seed=1)
    print(sweep_noise(tracks, "true_diffusion_model").curve.round(3).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", uandi.UandiWarning)
    transfer()
    sweep()
