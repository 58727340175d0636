"""The tokens of counts, substitution, and the stage that draws counts, against known answers."""

import msgspec
import numpy as np
import pytest

from burgerctl.data.recipes import Recipes
from burgerctl.engine.sites.learner import SiteLearner
from burgerctl.engine.sites.stage import SiteScore
from burgerctl.engine.sites.substitution import substituted, with_substitutions
from burgerctl.engine.sites.tokens import ALONE, DOPANT, HOST, ROLES, CountTokens
from burgerctl.engine.stage import TrainingSet
from burgerctl.engine.training import Trainer, build_seeded
from burgerctl.formats.stored.config import read_config
from burgerctl.laws.sites import find_sites
from tests.driver import burgerctl

NAMES = "Ba", "Cu", "La", "O", "Sr", "Ti"
CUPRATE = {"Cu": 1, "La": 1.85, "O": 4, "Sr": 0.15}
TITANATES = [{"Ba": 1, "O": 3, "Ti": 1}, {"O": 3, "Sr": 1, "Ti": 1}]


def recipes_of(formulas):
    table = np.array([[formula.get(name, 0) for name in NAMES] for formula in formulas], float)
    return Recipes.from_masks(NAMES, table > 0, table)


def corpus_of(formulas):
    return TrainingSet(recipes_of(formulas), np.zeros((len(formulas), 0)))


def stage_after(steps):
    changes = {"width": 32, "batch": 32, "steps": steps, "dropout": 0.0, "learning_rate": 0.02}
    config = msgspec.structs.replace(read_config("fast").compound_score, **changes)
    corpus = corpus_of([CUPRATE, *TITANATES])
    trainer = Trainer(build_seeded(lambda: SiteLearner(NAMES, 0, config), 0), corpus, corpus, None, 0)
    while not trainer.done:
        trainer.advance()
    stage = SiteScore(NAMES, 0, config)
    trainer.finish(stage)
    return stage


def drawn(method, formula, **given):
    """The formulas that are not declined, of 300 that are drawn for this one's elements."""
    lists = recipes_of([dict.fromkeys(formula, np.inf) | given] * 300)
    lists = lists.with_amounts(np.where(np.isinf(lists.amounts), np.nan, lists.amounts))
    samples = method(np.random.default_rng(0), lists, None)
    return list(samples.take(np.flatnonzero(samples.sum_rows(np.isnan(samples.amounts)) == 0)).ingredients())


@pytest.fixture(scope="module")
def stage():
    return stage_after(200)


def test_a_host_is_written_as_the_size_of_its_site():
    recipes, tokens = recipes_of([CUPRATE]), CountTokens()
    tokens.fit(recipes, find_sites(recipes))
    encoded = tokens.encode(recipes, find_sites(recipes))
    assert ROLES[encoded].tolist() == [ALONE, HOST, ALONE, DOPANT]
    assert tokens["values"][encoded].tolist() == [1, 2, 4, 0.15]
    nearest = tokens.nearest(np.array([0.01, 2.4, 2.6, 99]), (ALONE, DOPANT))
    assert tokens["values"][nearest].tolist() == [0.15, 1, 4, 4]


def test_substitution_swaps_only_elements_that_stand_in_for_each_other():
    formulas = [*TITANATES, {"Ba": 2, "O": 4, "Ti": 1}]
    rows = substituted(recipes_of(formulas), 200, np.random.default_rng(0)).distinct().ingredients()
    assert [row for row in rows if row not in formulas] == [{"O": 4, "Sr": 2, "Ti": 1}]


def test_only_new_formulas_are_added_and_they_have_no_measured_conditions():
    formulas = [*TITANATES, {"Ba": 2, "O": 4, "Ti": 1}]
    corpus = TrainingSet(recipes_of(formulas), np.array([[1.0], [2.0], [3.0]]))
    larger = with_substitutions(corpus, np.random.default_rng(0))
    real = larger.take(np.flatnonzero(~np.isnan(larger.measured[:, 0])))
    added = larger.take(np.flatnonzero(np.isnan(larger.measured[:, 0])))
    assert list(added.recipes.distinct().ingredients()) == [{"O": 4, "Sr": 2, "Ti": 1}]
    assert list(real.recipes.ingredients()) == [formulas[int(value) - 1] for value in real.measured[:, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("formula", [CUPRATE, TITANATES[0]])
def test_the_sampler_repeats_what_the_learner_learned(stage, formula):
    assert drawn(stage.sample, formula).count(formula) > 280


@pytest.mark.slow
def test_the_host_fills_the_site_around_a_given_dopant(stage):
    assert drawn(stage.sample, CUPRATE, Sr=0.12).count(CUPRATE | {"La": 1.88, "Sr": 0.12}) > 280


@pytest.mark.slow
def test_a_given_count_that_fits_no_known_shape_is_declined_unless_any_shape_will_do(stage):
    assert not drawn(stage.sample, TITANATES[0], Ti=20)
    assert {row["Ti"] for row in drawn(stage.sample_any_shape, TITANATES[0], Ti=20)} == {20}


def test_even_an_untrained_stage_keeps_only_known_shapes():
    rows = drawn(stage_after(1).sample, TITANATES[0])
    assert rows
    assert all(row == TITANATES[0] for row in rows)


def test_the_shipped_compounds_have_whole_counts():
    rows = burgerctl("sample", "--model", "compounds", "--n", 500, "--seed", 1).recipes
    assert all(count == round(count) for row in rows for count in row.values())
    assert len({frozenset(row.items()) for row in rows}) > 450
