"""`make bench-paper`: the paper's method with its departures, and without each. It needs the burgers."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import torch
import yaml

import burgerctl as api
from burgerctl.data.recipes import Recipes
from burgerctl.formats.stored.config import read_config
from burgerctl.formats.stored.shipped import MODELS
from burgerctl.machine.workers import stream
from tests.benchmarks.measuring import row, run_sections, table
from tests.benchmarks.real_corpora import require_data
from tests.driver import DATA, burgerctl

SHIPPED = "burger-paper-regularised"
TRAINING, VALIDATION = DATA / "burgers/train.jsonl", DATA / "burgers/validation.jsonl"
LISTS = "count_overlap", "prevalence_mae", "copy_rate"
AMOUNTS = "amount_distance", "detection"


def retrained(stage, **changes):
    """The shipped model with one stage trained again."""
    config = msgspec.to_builtins(read_config("paper-regularised"))
    config = {"method": "paper", stage: config[stage] | changes}
    with TemporaryDirectory() as scratch:
        folder = shutil.copytree(MODELS[SHIPPED], Path(scratch, "model"))
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        flags = "--validation", VALIDATION, "--config", folder / "config.yaml", "--seed", 0, "--device", "cpu"
        burgerctl(f"train-{stage}", TRAINING, *flags, "-o", folder)
        return api.load(folder, device="cpu")


def switched(name, **changes):
    """A shipped model, with other options for its mask's reversal."""
    model = api.load(name, device="cpu")
    model.mask.config = msgspec.structs.replace(model.mask.config, **changes)
    return model


def header(title, keys):
    table(title, "", "ingredients", *(f"`{key}`" for key in keys))


def show(name, samples, keys):
    found = api.compare(samples, reference=TRAINING, holdout=VALIDATION if "detection" in keys else None)
    row(name, f"{samples.sizes.mean():.1f}", *(f"{found[key]:.3f}" for key in keys))


def departures():
    torch.set_flush_denormal(True)
    samples = api.sample(5000, model=api.load(SHIPPED, device="cpu"), seed=1)
    header("5,000 samples", LISTS + AMOUNTS)
    show(f"`{SHIPPED}`", samples, LISTS + AMOUNTS)

    header("1,500 lists", LISTS)
    show("with all departures", samples.part(0, 1500), LISTS)
    for name, build in {
        "without `exact_step`": lambda: switched(SHIPPED, exact_step=False),
        "without `own_bit`": lambda: retrained("mask", own_bit=False),
        "`burger-paper`'s weights, with `exact_step`": lambda: switched("burger-paper", exact_step=True),
    }.items():
        stage = build().mask
        with torch.no_grad():
            show(name, stage.sample(stream(1), 1500), LISTS)

    header("The amounts of 1,500 of those lists", AMOUNTS)
    show("with all departures", samples.part(0, 1500), AMOUNTS)
    lists = Recipes.from_masks(samples.names, samples.part(0, 1500).masks())
    for name, build in {
        "without `normal_scores`": lambda: retrained("score", normal_scores=False),
        "without `gaussian_skip`": lambda: retrained("score", gaussian_skip=False),
        "`burger-paper`'s weights": lambda: api.load("burger-paper", device="cpu"),
    }.items():
        stage = build().score
        with torch.no_grad():
            show(name, stage.sample(stream(1), lists.over(stage.names)), AMOUNTS)


if __name__ == "__main__":
    require_data()
    run_sections({"departures": departures}, ())
