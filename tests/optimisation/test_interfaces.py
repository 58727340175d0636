"""An acquisition function, a generator and a surrogate plug into the loop from outside the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import burgerctl as api
from burgerctl.analysis.pages.prediction import page
from burgerctl.api.laboratory import read_inputs
from burgerctl.brief.goals import Goal
from burgerctl.data.recipes import Recipes
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.predictor_file import Accuracy
from burgerctl.optimisation.campaign import Campaign
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.pool import Origin, Proposal
from burgerctl.optimisation.problem import OptimisationProblem
from burgerctl.optimisation.recommend import recommend
from burgerctl.optimisation.request import Request
from burgerctl.optimisation.suggest import suggest
from burgerctl.prediction.features import Features
from burgerctl.prediction.measurements import ResultOptions
from burgerctl.prediction.surrogate import Posterior, Surrogate, Validation, header_of
from burgerctl.prediction.training import learn_properties

DATA = from_records(
    {"ingredients": {"resin": 100 - x, "hardener": x}, "properties": {"strength": 50 - (x - 30) ** 2 / 20}}
    for x in range(5, 60, 10)
)


class EveryEvenShare:
    def propose(self, context):
        space, hardener = context.problem.space, np.arange(2.0, 60, 2)
        table = np.c_[100 - hardener, hardener]
        yield Proposal(
            space.experiments(Recipes.from_masks(("resin", "hardener"), table > 0, table)), Origin.varied
        )


@dataclass
class IndependentScores:
    values: np.ndarray

    def scores(self):
        return self.values

    def can_improve(self):
        return np.ones(len(self.values), bool)

    def given(self, chosen):
        return self


class LowestMean:
    def __init__(self, model, rng):
        self.model = model

    def scores(self, candidates):
        return -self.model.predict(candidates).means[0]

    def for_batch(self, candidates):
        return IndependentScores(self.scores(candidates))


class Line(Surrogate):
    """A straight line in the first ingredient, by least squares."""

    method = "line"

    def __init__(self, header, coefficients, validation=None):
        super().__init__(header, validation)
        self.coefficients = coefficients

    @classmethod
    def fit(cls, measurements, options):
        x = Features(measurements.schema).amounts(measurements.recipes)[:, 0]
        coefficients = np.polyfit(x, measurements.values, 1)
        header = header_of(measurements, Accuracy(r2=0.75, mae=1.25, coverage=0.9, n=len(x)), cls.method)
        return cls(header, coefficients, Validation(measurements, np.polyval(coefficients, x)))

    def posterior(self, experiments, confidence=0.9):
        mean = np.polyval(self.coefficients, self.features.amounts(experiments.recipes)[:, 0])
        return Posterior(mean, mean - 1, mean + 1, np.full(len(mean), 0.1), np.ones(len(mean)), [])

    def save(self):
        return {"coefficients": self.coefficients}

    @classmethod
    def load(cls, header, arrays):
        return cls(header, arrays["coefficients"])


RISING = from_records(
    {"ingredients": {"resin": 100 - x, "hardener": x}, "properties": {"strength": 2 * x}}
    for x in range(5, 60, 10)
)


def hardeners(n=1, policy=Policy(), data=DATA, **parts):
    table = read_lab_data([data])
    problem = OptimisationProblem.of(data, table, [Goal("strength", 1)], api.Brief())
    campaign, rng = Campaign.of(problem, table), np.random.default_rng(0)
    batch = recommend(problem, campaign, n, policy, generators=[EveryEvenShare()], rng=rng, **parts)
    return [record["hardener"] for record in batch.experiments.recipes.ingredients()]


def test_a_generator_of_one_s_own_supplies_the_candidates():
    assert hardeners()[0] in (28, 30, 32)


def test_an_acquisition_function_of_one_s_own_makes_the_choice():
    assert hardeners(policy=Policy(surrogate=Line), data=RISING, make_acquisition=LowestMean) == [2]


def test_a_surrogate_of_one_s_own_chooses_a_batch_and_fills_its_page():
    request = Request.of([Goal("strength", 1)], api.Brief(), 2, seed=0, threads=1)
    batch = suggest(read_inputs(request, [RISING]), request, Policy(surrogate=Line))
    for record in batch.recipes:
        assert record["ingredients"]["hardener"] > 55
        assert record["predictions"]["strength"]["mean"] == pytest.approx(
            2 * record["ingredients"]["hardener"]
        )
    assert "off by 1.25 on average" in batch.page().decode()


def test_a_surrogate_of_one_s_own_is_saved_loaded_and_reported(tmp_path):
    fits = learn_properties(read_lab_data([RISING]), tmp_path, ResultOptions(), 0, 1, method=Line)
    assert "off by 1.25 on average" in page(fits)
    (record,) = api.predict([{"ingredients": {"resin": 60, "hardener": 40}}], model=tmp_path)
    assert record["predictions"]["strength"] == {"mean": 80, "low": 79, "high": 81}


def test_a_policy_changes_the_batch():
    timid, bold = (hardeners(3, replace(Policy(), exploration=x, resolution=1e-6)) for x in (0.01, 100))
    assert np.ptp(timid) <= 6 < 20 < np.ptp(bold)


def test_the_functions_take_the_columns_that_the_flags_do(tmp_path):
    rows = (f"{100 - x},{x},{20 + x % 4 * 10},{x / 2},{x % 7}" for x in range(5, 60, 3))
    (sheet := tmp_path / "lab.csv").write_text("\n".join(["resin,hardener,oven,strength,haze", *rows]))
    columns = {"maximize": ["strength"], "properties": ["haze"], "settings": ["oven"], "seed": 0}
    for record in api.suggest(sheet, n=2, **columns):
        assert set(record["ingredients"]) == {"resin", "hardener"}
        assert set(record["settings"]) == {"oven"}
    assert api.backtest(sheet, initial=4, rounds=1, n=2, repeats=1, **columns)["rows"] == 19
