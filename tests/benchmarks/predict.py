"""`make bench-predict`: `train-property` beside three plain regressors on the same folds, and its cost."""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from burgerctl.formats.lab_data import read_lab_data
from burgerctl.prediction.surrogate import FitOptions
from tests.benchmarks.measuring import cost, row, run_sections, table
from tests.benchmarks.real_corpora import GOALS, converted, require_data

PROPERTIES = {"concrete": "strength", "boxcrete": "strength", "alloys": "hardness", "octane": "octane"}
SPLITS = 24
PROPERTIES["octane blends"] = "octane"


def measured(name, folder):
    """Concrete's age is a setting here. Half of the fuels are pure, and most of those in no blend."""
    import burgerctl as api
    from burgerctl.formats.records.jsonl import from_records

    records = [
        r for r in api.read(converted(name.split()[0], folder)) if PROPERTIES[name] in r.get("properties", ())
    ]
    for record in records if name == "concrete" else ():
        record["settings"] = {"age": record["properties"].pop("age")}
    return from_records(r for r in records if len(r["ingredients"]) > ("blends" in name))


def plain_regressors(x, y, folds):
    """The process has a length for each of up to 40 columns. Ages come as their logs."""
    from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from sklearn.model_selection import PredefinedSplit, cross_val_predict

    lengths = np.ones(x.shape[1]) if x.shape[1] <= 40 else 1.0
    kernel = kernels.ConstantKernel() * kernels.Matern(lengths, (1e-2, 1e3), 2.5) + kernels.WhiteKernel(0.1)
    models = (
        ExtraTreesRegressor(300, random_state=0),
        HistGradientBoostingRegressor(max_iter=300, min_samples_leaf=5, random_state=0),
        GaussianProcessRegressor(kernel, normalize_y=True),
    )
    scaled = (x - x.min(0)) / np.maximum(np.ptp(x, axis=0), 1e-9)
    for model in models:
        yield 1 - np.mean((cross_val_predict(model, scaled, y, cv=PredefinedSplit(folds)) - y) ** 2) / y.var()


def accuracy():
    from burgerctl.prediction.features import Domain
    from burgerctl.prediction.mathematics.cross_validation import assign_folds
    from burgerctl.prediction.regressor import Regressor
    from burgerctl.prediction.screening import screened

    warnings.simplefilter("ignore")
    rivals, rows = ["extra trees", "boosted trees", "Gaussian process"], []
    table("R² over five folds", "", "rows", "burgerctl", *rivals, "our 90% interval covers")
    with tempfile.TemporaryDirectory() as scratch:
        for name, wanted in PROPERTIES.items():
            recipes = measured(name, Path(scratch))
            domain = Domain.of(recipes, (["smiles"] if "octane" in name else []))
            ours = Regressor.fit(
                screened(read_lab_data([recipes]), wanted, domain=domain), FitOptions()
            ).accuracy
            columns = {key: np.array(recipes.setting_values(key)) for key in recipes.setting_names()}
            x = np.column_stack(
                [recipes.dense(), *(np.log(v) if k == "age" else v for k, v in columns.items())]
            )
            folds = assign_folds(np.unique(recipes.hashes(), return_inverse=True)[1], 0)
            rows.append([ours.r2, *plain_regressors(x, recipes.property_values(wanted), folds)])
            row(name, f"{ours.n:,}", *(f"{r2:.3f}" for r2 in rows[-1]), f"{ours.coverage:.1%}")
    row("mean", "", *(f"{r2:.3f}" for r2 in np.mean(rows, 0)), "")


def _r2(predicted, measured):
    return 1 - np.mean((predicted - measured) ** 2) / measured.var()


def descriptors():
    """Each R² is of rows that the model never saw, and not the cross-validation that it prints."""
    from burgerctl.data.experiments import Experiments
    from burgerctl.optimisation.policy import Policy
    from burgerctl.prediction.features import Domain
    from burgerctl.prediction.mathematics.ensemble import FULL_SIZE
    from burgerctl.prediction.regressor import Regressor
    from burgerctl.prediction.screening import screened

    def tested(recipes, is_learned, source, size):
        learned, others = (recipes.take(np.flatnonzero(rows)) for rows in (is_learned, ~is_learned))
        measurements = screened(read_lab_data([learned]), "hardness", domain=Domain.of(learned, [source]))
        posterior = Regressor.fit(measurements, FitOptions(size)).posterior(Experiments.of(others))
        return np.array([posterior.mean, posterior.low, posterior.high, others.property_values("hardness")])

    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        alloys = measured("alloys", Path(scratch))
        useless = Path(scratch, "useless.csv")
        noise = np.random.default_rng(0).normal(size=(len(alloys.names), 8)).round(2)
        rows = (",".join([name, *map(str, values)]) for name, values in zip(alloys.names, noise))
        useless.write_text("\n".join(["name,a,b,c,d,e,f,g,h", *rows]))
        table("Alloy hardness: R²", "", "amounts alone", "with elements", "with random descriptors")
        splits = [np.random.default_rng(seed).permutation(len(alloys)) < 50 for seed in range(SPLITS)]
        sources = "none", "elements", useless
        means = (
            np.mean([_r2(*tested(alloys, split, s, FULL_SIZE)[[0, 3]]) for split in splits]) for s in sources
        )
        row("from 50 rows", *(f"{mean:.3f}" for mean in means))
        holders = [column for column in alloys.masks().T if 20 <= column.sum() <= 0.4 * len(alloys)]
        cells = []
        for source in sources[:2]:
            mean, low, high, values = np.hstack(
                [tested(alloys, ~rows, source, Policy().ensemble_size) for rows in holders]
            )
            cells.append(f"{_r2(mean, values):.3f}, {np.mean((low <= values) & (values <= high)):.0%} inside")
        row(f"one of {len(holders)} elements never seen", *cells, "")


CAMPAIGNS = {
    "thin films": ("thin_film.csv", 3),
    "solar blends": ("photo_pce10.csv", 4),
    "printed barrels": ("crossed_barrel.csv", 0),
    "reactions": ("buchwald_a.csv", 0),
}
"""Tables without a header that end with their result, and the number of their ingredients."""


def campaign(file, ingredients):
    import pandas

    from burgerctl.formats.records.jsonl import from_records
    from tests.driver import DATA

    return from_records(
        {
            "ingredients": {f"i{k}": float(x) for k, x in enumerate(inputs[:ingredients]) if x > 0},
            "settings": {
                f"s{k}": x if isinstance(x, str) else float(x) for k, x in enumerate(inputs[ingredients:])
            },
            "properties": {"y": float(result)},
        }
        for *inputs, result in pandas.read_csv(DATA / "campaigns" / file, header=None).to_numpy().tolist()
    )


def stored_tables(scratch):
    """Each table's label, its recipes and its result."""
    import burgerctl as api
    from tests.driver import ROOT

    patties = read_lab_data([ROOT / "recipes/patties.csv"]).recipes
    for name in patties.property_names():
        yield f"patties, {name}", patties, name
    for name, source in CAMPAIGNS.items():
        yield name, campaign(*source), "y"
    for name in ("concrete", "boxcrete", "alloys", "octane blends"):
        yield name, measured(name, scratch), PROPERTIES[name]
    superconductors = api.read(converted("superconductors", scratch))
    known = np.flatnonzero(superconductors.property_values("Tc") > 0)
    yield (
        "superconductors",
        superconductors.take(np.random.default_rng(7).choice(known, 800, replace=False)),
        "Tc",
    )


def stored():
    """What it costs to hold no row. A small table is cross-validated with several seeds."""
    from burgerctl.prediction.features import Domain
    from burgerctl.prediction.mathematics.ensemble import FULL_SIZE, STORED_SIZE
    from burgerctl.prediction.regressor import Regressor
    from burgerctl.prediction.screening import screened

    logging.disable(logging.WARNING)
    table("Five folds", "", "rows", "R² with the rows", "as stored", "coverage with the rows", "as stored")
    with tempfile.TemporaryDirectory() as scratch:
        for label, recipes, name in stored_tables(Path(scratch)):
            figures = []
            for size in (FULL_SIZE, STORED_SIZE):
                domain = Domain.of(recipes, is_stored=size.hides_rows)
                measurements = screened(read_lab_data([recipes]), name, domain=domain).pooled()
                seeds = range(10 if len(recipes) < 100 else 1)
                fits = [Regressor.fit(measurements, FitOptions(size, seed)).accuracy for seed in seeds]
                figures.append(np.mean([(fit.r2, fit.coverage) for fit in fits], 0))
            r2, coverage = np.transpose(figures)
            row(label, f"{len(recipes):,}", *(f"{x:.3f}" for x in r2), *(f"{x:.1%}" for x in coverage))


LEARNED_RECIPES = {
    "superconductors": (200, 4000),
    "alloys": (200,),
    "hot alloys": (150,),
    "concrete": (200,),
    "shampoos": (40, 200),
    "hydrogels": (90,),
    "plate": (100,),
}
"""The numbers of different recipes that each table is learned from."""


def with_results(name, scratch):
    """The recipes and their result. The strength of the hot alloys has a temperature and a process."""
    import burgerctl as api
    from tests.driver import DATA, burgerctl

    if name == "concrete":
        return measured(name, scratch), "strength"
    if name == "hot alloys":
        path, result = scratch / "hot.jsonl", "strength"
        flags = "--formula=FORMULA", "--total=100", "--property=PROPERTY: YS=strength", "-o", path
        settings = "--setting=PROPERTY: Test temp=temperature", "--setting=PROPERTY: Processing=process"
        burgerctl("convert", DATA / "materials/MPEA_dataset.csv", *flags, *settings)
    else:
        path, result = converted(name, scratch), GOALS.get(name, ["Tc"])[0]
    recipes = api.read(path)
    return recipes.take(np.flatnonzero(~np.isnan(recipes.property_values(result)))), result


def held_out_marks(recipes, result, count, seed):
    """For each held-out row within the ranges: its mark, its error, and whether two intervals cover it."""
    from burgerctl.data.experiments import Experiments
    from burgerctl.optimisation.policy import Policy
    from burgerctl.prediction.features import Domain
    from burgerctl.prediction.regressor import Regressor
    from burgerctl.prediction.screening import screened

    groups = np.unique(recipes.hashes(), return_inverse=True)[1]
    is_learned = np.random.default_rng([seed, count]).permutation(groups.max() + 1)[groups] < count
    learned, others = (recipes.take(np.flatnonzero(rows)) for rows in (is_learned, ~is_learned))
    measurements = screened(read_lab_data([learned]), result, domain=Domain.of(learned, (), is_stored=True))
    regressor = Regressor.fit(measurements, FitOptions(Policy().ensemble_size._replace(hides_rows=True)))
    values, rows = others.property_values(result), np.arange(len(others))
    widened = regressor.posterior(Experiments.of(others))
    regressor.tried = None
    plain = regressor.posterior(Experiments.of(others))
    is_marked, is_outside = (np.isin(rows, [row for row, _ in each.unfamiliar]) for each in (widened, plain))
    errors = np.abs(plain.scale.forward(values) - plain.scale.forward(plain.mean))
    covered = [(each.low <= values) & (values <= each.high) for each in (plain, widened)]
    return np.column_stack([is_marked, errors / errors.mean(), *covered])[~is_outside]


def unfamiliar():
    """How often a real recipe is marked for a combination, and whether it deserves the mark."""
    logging.disable(logging.WARNING)
    covers = "others covered", "marked, before widening", "after"
    table("Untried combinations", "", "recipes learned", "marked", "times the others' error", *covers)
    with tempfile.TemporaryDirectory() as scratch:
        for name, counts in LEARNED_RECIPES.items():
            recipes, result = with_results(name, Path(scratch))
            for count in counts:
                seeds = range(1 if count > 1000 else 5)
                rows = np.vstack([held_out_marks(recipes, result, count, seed) for seed in seeds])
                marked, others = rows[rows[:, 0] == 1, 1:], rows[rows[:, 0] == 0, 1:].mean(0)
                cells = ["", f"{others[1]:.0%}", "", ""]
                if len(marked):
                    error, before, after = marked.mean(0)
                    cells = [f"{error / others[0]:.1f}", cells[1], f"{before:.0%}", f"{after:.0%}"]
                row(name, f"{count:,}", f"{len(marked) / len(rows):.1%} of {len(rows):,}", *cells)


def costs():
    table("Time and memory", "command", "seconds", "MB", "")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def show(label, command, recipes=0):
            spent = cost(f"burgerctl {command} -q", folder)
            rate = f"{recipes / spent.seconds:,.0f} a second" if recipes else ""
            row(label, f"{spent.seconds:.1f}", f"{spent.megabytes:.0f}", rate)

        cost(f"{sys.executable} -m tests.benchmarks.predict --write", folder)
        show("`train-property`, concrete's 1,030 rows", "train-property concrete.jsonl -o small --seed 0")
        show(
            "`train-property`, 20,000 made-up rows of 100 ingredients",
            "train-property large.jsonl -o large --seed 0",
        )
        cost("for i in $(seq 5); do cat large.jsonl; done > many.jsonl", folder)
        show("`predict`, 100,000 of the made-up rows", "predict many.jsonl --model large", 100_000)
        cost("head -300 concrete.jsonl > some.jsonl", folder)
        show(
            "`suggest`, from 300 rows of concrete",
            "suggest some.jsonl --maximize strength --set age=28 --seed 0",
        )
        show(
            "`suggest`, from 27,000 made-up rows of 100 ingredients",
            "suggest larger.jsonl --maximize y --seed 0",
        )


def write_tables():
    """In a process of its own, since a child's peak memory starts from its parent's."""
    from tests import corpora
    from tests.driver import lines

    records = corpora.scattered(27_000, 100, 10)
    for record in records:
        amounts = np.log1p([record["ingredients"].get(f"i{i}", 0) for i in range(100)])
        record["properties"] = {"y": float(np.sin(np.arange(100)) @ amounts + amounts[0] * amounts[1])}
    Path("large.jsonl").write_bytes(lines(records[:20_000]))
    Path("larger.jsonl").write_bytes(lines(records))
    Path("concrete.jsonl").write_bytes(lines(measured("concrete", Path())))


if __name__ == "__main__":
    require_data()
    if sys.argv[1:] == ["--write"]:
        write_tables()
    else:
        sections = costs, accuracy, descriptors, stored, unfamiliar
        run_sections({section.__name__: section for section in sections}, sys.argv[1:])
