"""At σ = 0.5: the noise-free parent, fine-tuning, training from scratch, and the sweep over σ.

python benchmarks/noise_transfer.py
"""

import warnings
from dataclasses import replace

import napari_uandi as uandi
from napari_uandi.finetuning import sweep_noise
from napari_uandi.training import RECIPES, Schedule, evaluate, train

SIGMA = 0.5


def main() -> None:
    warnings.simplefilter("ignore", uandi.UandiWarning)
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
    for name, model in (
        ("noise-free parent", "diffusion-model"),
        ("fine-tuned", tuned),
        ("from scratch", scratch),
    ):
        print(f"{name}: mDice {evaluate(model, sigma=SIGMA, n_tracks=400)['mdice']:.3f}", flush=True)
    tracks = uandi.simulate("ctrw-fbm", n_tracks=400, segments=(5, 5), sigma=SIGMA, seed=1)
    print(sweep_noise(tracks, "true_diffusion_model").curve.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
