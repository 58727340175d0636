"""A stored model holds no row of its table, and no amount of a rare ingredient."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import burgerctl as api
from burgerctl.data.experiments import Experiments
from burgerctl.data.summary import Summary
from burgerctl.engine.normal_scores import NormalScores
from burgerctl.engine.paper.score import BoxCox
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.checkpoint import read_checkpoint
from burgerctl.prediction.mathematics.gaussian_process import GaussianProcess, Kernel, at_inducing_points
from burgerctl.prediction.mathematics.trees import boosted_trees, extra_trees
from burgerctl.prediction.predictor import Predictor
from tests.driver import rough_calibration

SECRET = 3.7137


def coatings(seed=0, wax=SECRET):
    """Thirty mixes that sum to 100. The first is measured five times, and is the only one with wax."""
    rng, records = np.random.default_rng(seed), []
    for number, shares in enumerate(rng.dirichlet([8, 4, 4, 4], 30)):
        extra = {"wax": wax} if number == 0 else {}
        amounts = ((100 - sum(extra.values())) * shares).tolist()
        for hours in range(1, 6) if extra else [rng.integers(1, 6)]:
            strength = amounts[0] + 10 * np.sin(amounts[1] / 8) + hours + rng.normal()
            records.append(
                {
                    "ingredients": dict(zip(("resin", "hardener", "filler", "solvent"), amounts)) | extra,
                    "settings": {"hours": float(hours)},
                    "properties": {"strength": float(strength), "sets": float(amounts[1] > 18)},
                }
            )
    return records


@pytest.mark.slow
def test_no_process_of_a_predictor_sits_at_a_row():
    own, related = coatings(), coatings(seed=1)
    api.train_property(own, "m", related=[related], seed=0, threads=1)
    surrogates = Predictor.load(Path("m")).regressors
    transfer = surrogates["strength"]
    for regressor, records in (
        (surrogates["sets"], own),
        (transfer.residual, own),
        (transfer.baseline.models[0], related),
    ):
        design = regressor.features.design_matrix(Experiments.of(from_records(records)))
        rows = design.x[:, : design.kernel_columns]
        spacings = np.sort(cdist(rows, rows))[:, 1]
        assert (cdist(rows, regressor.ensemble.members.process.centres).min(1) > 0.39 * spacings).all()
        (wax,) = (each for each in regressor.header.inputs.ingredients if each.name == "wax")
        assert (wax.least, wax.mean, wax.most, wax.span) == (0, 0, 4, 4)


def test_inducing_points_keep_the_mean_and_take_the_variance_from_themselves():
    rng = np.random.default_rng(0)
    x, new = rng.random((2, 40, 5))
    kernel = Kernel(np.full(5, 1.5), np.array([1, 0.1, 0.01, 0.001]))
    exact = GaussianProcess.fit(kernel, x, np.sin(3 * x[:, 0]) + x[:, 1], np.arange(40), rng)
    stored = at_inducing_points(exact, 40)
    assert stored.is_sound(5)
    assert np.corrcoef(stored.predict(new)[0], exact.predict(new)[0])[0, 1] > 0.995
    count = len(stored.centres)
    noise = exact.noise_variance * (count / 40 - 1)
    alone = GaussianProcess.fit(kernel, stored.centres, np.zeros(count), np.arange(count), rng, noise)
    assert stored.predict(x)[1] == pytest.approx(alone.predict(x)[1])


@pytest.mark.slow
@pytest.mark.parametrize("recipes", [2, 5, 40])
def test_every_leaf_of_a_stored_tree_rests_on_three_recipes(recipes):
    rng = np.random.default_rng(0)
    groups = np.arange(recipes).repeat(rng.integers(1, 6, recipes))
    x = np.c_[rng.random((recipes, 3))[groups], rng.random(len(groups))]
    for values in extra_trees(x, rng.normal(size=len(x)), 20, 0, groups).predict(x):
        assert all(len(set(groups[values == value])) >= min(3, recipes) for value in set(values))


def test_no_boosted_tree_cuts_at_half_of_a_rare_amount():
    groups = np.arange(20).repeat(5)
    x = np.c_[groups % 7, SECRET * (groups == 0)]
    assert boosted_trees(x, x.sum(1), 10, 0).columns.any()
    assert not boosted_trees(x, x.sum(1), 10, 0, groups).columns.any()


@pytest.mark.parametrize("statistics", [NormalScores, BoxCox])
def test_a_map_of_amounts_knows_only_the_size_of_a_rare_one(statistics):
    fits = []
    for wax in (2.1, SECRET):
        recipes = from_records(coatings(wax=wax))
        (fit := statistics(len(recipes.names))).fit(recipes)
        fits.append([array[recipes.names.index("wax")].tolist() for array in fit.arrays.values()])
    assert fits[0] == fits[1]


@pytest.mark.slow
@rough_calibration()
def test_a_generator_stores_no_rare_amount_and_still_samples_one_of_its_size():
    model = api.train(coatings(), "m", steps=50, seed=0, threads=1)
    score, wax = read_checkpoint(Path("m"), "score"), model.ingredients.index("wax")
    summary = Summary.from_arrays(model.ingredients, score.reference)
    assert summary.totals[wax] / 5 == pytest.approx(2**1.5, rel=0.01)
    assert 3400 - np.delete(summary.totals, wax).sum() != pytest.approx(5 * SECRET, rel=0.001)
    assert score.settings["scales.middles"][1, wax] == pytest.approx(2**1.5)
    amounts = api.sample(300, model=model, brief=api.Brief(require={"wax": None}), seed=1).amounts_of(wax)
    assert 2 < np.median(amounts) < 4
    assert amounts.std() > 0.3


def test_a_summary_does_not_list_the_recipe_of_a_rare_ingredient():
    records = [{"ingredients": {f"i{k % 6}": 1.0 + k, "water": 1.0}} for k in range(30)]
    recipes = from_records([*records, {"ingredients": {"i0": 1.0, "i1": 1.0, "wax": 1.0}}])
    summary = Summary.from_arrays(recipes.names, Summary.to_store(recipes))
    pairs = dict(zip(recipes.names, summary.cooccurrences[recipes.names.index("wax")].tolist()))
    assert pairs["i0"] == pairs["i1"] == pairs["i2"] == 0
    assert pairs["wax"] == 1
