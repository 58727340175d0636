"""`make bench-quality`: the built-in models, and default training on concrete and alloys."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor

import burgerctl as api
from burgerctl.analysis.comparison import detection
from burgerctl.brief.properties import per_unit
from burgerctl.data.digits import significant
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.tables.ingredient_tables import read_properties
from tests import corpora
from tests.benchmarks.measuring import cost, row, run_sections, table
from tests.benchmarks.real_corpora import converted, require_data, split
from tests.driver import DATA


def show(title, columns):
    table(title, "metric", *columns)
    for key in dict.fromkeys(key for column in columns.values() for key in column):
        values = [column.get(key) for column in columns.values()]
        if any(value is not None for value in values):
            row(f"`{key}`", *("-" if value is None else f"{value:.3f}" for value in values))


PATTIES = (
    "beef turkey chicken pork lamb fish buffalo bean tofu portobello mushroom lentil chickpea sausage quinoa"
)


def without_a_patty(recipes):
    """The share that has under 40 g of anything that a patty is made of."""
    is_patty = np.isin(recipes.names, PATTIES.split())
    return np.mean(recipes.sum_rows(is_patty[recipes.indices] * recipes.amounts) < 40)


def burgers(model, n):
    training, held_out = split("burgers", None)
    kcal = read_properties(DATA / "burgers/published_properties.csv")[0]

    def energy(recipes):
        return significant(recipes.sum_rows(per_unit(kcal, recipes.names)[recipes.indices] * recipes.amounts))

    samples = api.sample(n, model=model, seed=1)
    metrics = api.compare(samples, reference=training, holdout=held_out)
    metrics["detection with kcal"] = detection(samples, held_out, 2, energy)
    metrics["kcal, 5%"], metrics["kcal, 95%"] = np.quantile(energy(samples), [0.05, 0.95])
    metrics["without a patty"] = without_a_patty(samples)
    if model == "burger":
        metrics["detection, 20 further sets"] = np.mean(
            [detection(samples.part(i * 5000, i * 5000 + 5000), held_out, 2) for i in range(1, 5)]
        )
        vegan = api.sample(50_000, seed=1, brief=api.Brief(diet="vegan"))
        metrics["vegan, without a patty"] = without_a_patty(vegan)
    real = {
        "without a patty": without_a_patty(training),
        "detection": detection(training, held_out, 2),
        "detection with kcal": detection(training, held_out, 2, energy),
    }
    real["kcal, 5%"], real["kcal, 95%"] = np.quantile(energy(training), [0.05, 0.95])
    show("Burgers", {f"`{model}`, {n:,}": metrics, "training recipes": real})


def predictions(data, model, name, targets, others, guidance=None):
    """For each target, the mean and std that a regressor fitted to the data predicts for the samples."""
    loaded = api.load(model)
    recipes = api.read(data).over(loaded.ingredients)
    measured = recipes.property_values(name)
    features = np.column_stack([recipes.dense(), *map(recipes.property_values, others)])
    known = ~np.isnan(measured)
    regressor = GradientBoostingRegressor(n_estimators=400, max_depth=4, random_state=0).fit(
        features[known], measured[known]
    )
    for target in targets:
        samples = api.sample(
            2000, model=loaded, seed=1, brief=api.Brief(targets={name: target, **others}, guidance=guidance)
        )
        predicted = regressor.predict(
            np.column_stack([samples.dense(), *(np.full(2000, x) for x in others.values())])
        )
        yield target, predicted.mean(), predicted.std()


def materials():
    problems = {
        "concrete": ("strength", (20, 40, 60), {"age": 28}),
        "alloys": ("hardness", (200, 400, 600, 800), {}),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder, columns = Path(scratch), {}
        for name, (goal, _, others) in problems.items():
            data = converted(name, folder)
            conditions = " ".join(f"--condition {c}" for c in (*others, goal))
            seconds = {
                f"train-{stage}, s": cost(
                    f"burgerctl train-{stage} {data.name} {conditions} --seed 0 -q -o {name}", folder
                ).seconds
                for stage in ("mask", "score")
            }
            samples = api.sample(100_000, model=folder / name, seed=1)
            sums = samples.sum_rows(samples.amounts)
            columns[name] = api.compare(samples, reference=data) | seconds
            columns[name]["2,200 to 2,550 kg/m³"] = (
                np.mean((sums >= 2200) & (sums <= 2550)) if name == "concrete" else None
            )
        show("Materials", columns)
        ways = "with a predictor", "without", "without, at `--guidance 1`"
        table("Inverse design: the regressor's mean ± spread", "target", *ways)
        for name, problem in problems.items():
            data, model = folder / f"{name}.jsonl", folder / name
            guided = [list(predictions(data, model, *problem, guidance)) for guidance in (None, 1)]
            if has_predictor := name == "alloys":
                api.train_property(data, model, properties=[problem[0]], seed=0)
            for results in zip(*([predictions(data, model, *problem)] if has_predictor else []), *guided):
                cells = (f"{mean:.1f} ± {spread:.1f}" for _, mean, spread in results)
                row(f"{problem[0]} {results[0][0]}", *(["-"] if not has_predictor else []), *cells)


def trained(recipes, folder):
    return api.train(recipes, folder / "model", seed=0, device="cpu")


def laws():
    table("Laws", "table", "law", "real rows", "samples")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def both(recipes):
            model = trained(recipes, folder)
            sides = recipes.over(model.ingredients), api.sample(20_000, model=model, seed=1)
            return [dict(zip(model.ingredients, side.dense().T)) for side in sides]

        sides = both(api.read(converted("boxcrete", folder)))
        real, sampled = (x["Water"] / (x["Cement"] + x["Fly Ash"] + x["Slag"] + 1e-300) for x in sides)
        outside = (f"{np.mean((r < real.min()) | (r > real.max())):.2%}" for r in (real, sampled))
        row("BOxCrete", f"water to binder outside {real.min():.3f} to {real.max():.3f}", *outside)
        tenths = [10 * np.array(list(x.values())) for x in both(api.read(converted("plate", folder)))]
        off = ((np.abs(x - x.round()) > 1e-9).any(0) | (x.round().sum(0) != 10) for x in tenths)
        row(
            "catalyst plate", "off the grid of tenths, or not summing to 1", *(f"{x.mean():.2%}" for x in off)
        )
        pairs = (np.array([x["tin"], x["zinc"]]) for x in both(from_records(corpora.glazes())))
        correlations = (f"{np.corrcoef(np.log(pair[:, pair.all(0)]))[0, 1]:.3f}" for pair in pairs)
        row("400 made-up glazes", "correlation of log tin and log zinc", *correlations)


def splits(name):
    keys = "detection", "near_copy_rate", "prevalence_mae", "amount_distance"
    table(
        f"{name}, over five splits",
        "split",
        *(f"`{key}`" for key in keys),
        "`detection` of the training rows",
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), []
        for seed in range(5):
            training, held_out = split(name, folder, seed)
            samples = api.sample(2500, model=trained(training, folder), seed=1)
            metrics = api.compare(samples, reference=training, holdout=held_out)
            replayed = training.take(np.random.default_rng(0).integers(len(training), size=2500))
            rows.append([*(metrics[key] for key in keys), detection(replayed, held_out)])
            row(seed, *(f"{value:.3f}" for value in rows[-1]))
        row("mean", *(f"{value:.3f}" for value in np.mean(rows, 0)))


if __name__ == "__main__":
    require_data()
    sections = {
        "burger": partial(burgers, "burger", 1_000_000),
        "burger-paper": partial(burgers, "burger-paper", 10_000),
        "materials": materials,
        "laws": laws,
    }
    run_sections(sections | {name: partial(splits, name) for name in ("concrete", "alloys")}, sys.argv[1:])
