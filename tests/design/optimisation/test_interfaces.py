"""An acquisition function, a generator and a surrogate plug into the loop from outside the package."""

from dataclasses import dataclass, replace

import numpy as np

import burgerctl as api
from burgerctl.data.recipes import Recipes
from burgerctl.design.optimisation.campaign import Campaign
from burgerctl.design.optimisation.objectives import Goal
from burgerctl.design.optimisation.policy import Policy
from burgerctl.design.optimisation.pool import Origin, Proposal
from burgerctl.design.optimisation.problem import OptimisationProblem
from burgerctl.design.optimisation.recommend import recommend
from burgerctl.formats.records.jsonl import from_records
from burgerctl.models.prediction.surrogate import Posterior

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


class MoreHardenerIsBetter:
    is_uninformative = False

    def __init__(self, measurements, seed, validate):
        pass

    def posterior(self, experiments, confidence=0.9):
        mean = 10 * experiments.recipes.amounts_of(experiments.recipes.names.index("hardener"))
        return Posterior(mean, mean - 1, mean + 1, np.ones(len(mean)), np.ones(len(mean)), [])

    def correlations(self, experiments):
        return np.eye(len(experiments))


def hardeners(n=1, policy=Policy(), **parts):
    problem = OptimisationProblem.of(DATA, [Goal("strength", 1)], api.Brief())
    campaign, rng = Campaign.of(problem, DATA), np.random.default_rng(0)
    batch = recommend(problem, campaign, n, policy, generators=[EveryEvenShare()], rng=rng, **parts)
    return [record["hardener"] for record in batch.experiments.recipes.ingredients()]


def test_a_generator_of_one_s_own_supplies_the_candidates():
    assert hardeners()[0] in (28, 30, 32)


def test_an_acquisition_function_of_one_s_own_makes_the_choice():
    assert hardeners(make_acquisition=LowestMean, fit_surrogate=MoreHardenerIsBetter) == [2]


def test_a_surrogate_of_one_s_own_makes_the_predictions():
    assert hardeners(fit_surrogate=MoreHardenerIsBetter) == [58]


def test_a_policy_changes_the_batch():
    close, apart = (hardeners(3, replace(Policy(), resolution=x)) for x in (0, 0.28))
    assert np.diff(sorted(close)).min() < 14 <= np.diff(sorted(apart)).min()


def test_the_functions_take_the_columns_that_the_flags_do(tmp_path):
    rows = (f"{100 - x},{x},{20 + x % 4 * 10},{x / 2},{x % 7}" for x in range(5, 60, 3))
    (sheet := tmp_path / "lab.csv").write_text("\n".join(["resin,hardener,oven,strength,haze", *rows]))
    columns = {"maximize": ["strength"], "properties": ["haze"], "settings": ["oven"], "seed": 0}
    for record in api.suggest(sheet, n=2, **columns):
        assert (set(record["ingredients"]), set(record["settings"])) == ({"resin", "hardener"}, {"oven"})
    assert api.backtest(sheet, initial=4, rounds=1, n=2, repeats=1, **columns)["rows"] == 19
