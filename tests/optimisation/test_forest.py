"""On a wide, sparse table a forest takes over the search, and large families of known recipes are tried."""

from dataclasses import replace

import numpy as np
import pytest

import burgerctl as api
from burgerctl.api.laboratory import read_inputs
from burgerctl.brief.goals import Goal
from burgerctl.data.experiments import Experiments
from burgerctl.data.scales import Scale
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.records.jsonl import from_records
from burgerctl.optimisation.batch import Density
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.request import Request
from burgerctl.optimisation.round import Round
from burgerctl.prediction.forest import Forest
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.surrogate import FitOptions
from tests.driver import burgerctl

OXIDES = [f"oxide {number}" for number in range(40)]


def mixes(rng, count, among, having=()):
    """Mixes of four oxides that sum to 100."""
    for _ in range(count):
        names = [*having, *rng.choice(among, 4 - len(having), replace=False).tolist()]
        yield dict(zip(names, (5 + 80 * rng.dirichlet(np.full(4, 3))).round(2).tolist()))


def is_active(mix):
    return OXIDES[0] in mix and OXIDES[1] in mix


def measured(recipes, rng):
    """Only the first two oxides together are active, whatever their amounts."""
    return [
        {"ingredients": mix, "properties": {"activity": 50 * is_active(mix) + rng.exponential(2)}}
        for mix in recipes
    ]


def model_of(records, seed=0):
    request = Request.of([Goal("activity", 1)], api.Brief(), 1, seed, threads=1)
    inputs = read_inputs(request, [from_records(records)])
    return Round.of(inputs, request, Policy(generations=0, offspring=50)).recommend(1).model


@pytest.mark.slow
def test_a_large_untried_family_is_found_among_rare_ingredients_and_then_pursued():
    rng = np.random.default_rng(0)
    made = measured(mixes(rng, 60, OXIDES[1:30]), rng)
    listed = [*mixes(rng, 270, OXIDES[2:]), *mixes(rng, 30, OXIDES[2:6], OXIDES[:2])]
    found = []
    for seed in range(2):
        tried = [record["ingredients"] for record in made]
        data = [*made, *({"ingredients": mix} for mix in listed if mix not in tried)]
        run = burgerctl("suggest", "--maximize", "activity", "--n", 6, "--seed", seed, stdin=data)
        assert not any(record["reason"].startswith("likely best") for record in run.records)
        batch = run.recipes
        found.append(sum(map(is_active, batch)))
        made += measured(batch, rng)
    assert found[0] >= 1
    assert found[1] >= 3


@pytest.mark.slow
def test_the_forest_predicts_a_pair_of_ingredients_and_its_intervals_hold():
    rng = np.random.default_rng(1)

    def table():
        kinds = [(30, OXIDES[:1]), (30, OXIDES[1:2]), (15, OXIDES[:2]), (25, [])]
        return measured(
            [mix for count, having in kinds for mix in mixes(rng, count, OXIDES[2:], having)], rng
        )

    model, new = model_of(table()), table()
    assert isinstance(model.for_search["activity"], Forest)
    posterior = model.surrogate("activity").posterior(model.problem.space.experiments(from_records(new)))
    values = np.array([record["properties"]["activity"] for record in new])
    assert np.median(posterior.mean[values > 50]) > 35
    assert np.median(posterior.mean[values < 50]) < 5
    assert 0.8 <= np.mean((posterior.low <= values) & (values <= posterior.high)) <= 0.98


@pytest.mark.slow
def test_a_sparse_table_with_a_plain_trend_keeps_the_gaussian_process():
    rng = np.random.default_rng(2)
    slopes = dict(zip(OXIDES, rng.random(len(OXIDES))))
    records = [
        {"ingredients": mix, "properties": {"activity": sum(slopes[name] * x for name, x in mix.items())}}
        for mix in mixes(rng, 120, OXIDES)
    ]
    assert isinstance(model_of(records).for_search["activity"], Regressor)


def test_an_experiment_stands_for_the_known_recipes_to_which_it_would_be_the_nearest():
    known = np.array([[0.0], [1], [6], [9], [10]])
    density = Density(known, gaps=known[:, 0], step=1)  # The recipe at 0 was made.
    assert density.counts(known).tolist() == [0, 4, 3, 3, 3]
    assert density.given(known[3]).counts(known).tolist() == [0, 1, 1, 0, 1]


@pytest.mark.parametrize("scale", [Scale("linear"), Scale("log"), Scale("logit")])
def test_a_forest_s_spread_is_of_the_size_of_the_results_on_every_scale(scale):
    rng = np.random.default_rng(3)
    records = [
        {"ingredients": mix, "properties": {"share": rng.uniform(0.02, 0.98)}}
        for mix in mixes(rng, 30, OXIDES)
    ]
    measurements = replace(Measurements.of(read_lab_data([from_records(records)]), "share"), scale=scale)
    forest = Forest.fit(measurements, FitOptions(Policy().ensemble_size, validate=False))
    stds = forest.posterior(Experiments.of(measurements.recipes)).model_std
    ratios = stds / scale.forward(measurements.values).std()
    assert ratios.min() > 0.1
    assert ratios.max() < 1.2
