"""`--related`: an earlier campaign on another scale, which may or may not resemble the present one."""

import numpy as np
import pytest

import burgerctl as api
from tests.corpora import amounts
from tests.driver import burgerctl, refusal
from tests.optimisation.test_review import BATTER, GOAL, batters, liking, save

pytestmark = pytest.mark.usefixtures("light_policy")
SPACE = "--vary", "starch=2..12", "--vary", "oil=5..15", "--vary", "water=70..95"


@pytest.fixture
def earlier():
    x = batters(40)
    return "--related", save(x, "earlier.csv", liking=10 * liking(x, 0.2) + 30)


def test_a_related_campaign_shows_the_way_and_is_never_the_best(earlier):
    x = batters(4, high=5)
    save(x - [0, 0, 1], gum=1, liking=liking(x, 0.1) - 1)
    result = burgerctl("suggest", "lab.csv", *earlier, *GOAL, *SPACE, "--n", 4, "--seed", 0)
    assert liking(amounts(result.records, BATTER)).max() >= 7.8
    assert all(record["predictions"]["liking"]["mean"] < 12 for record in result.records)
    assert "earlier.csv seems closely related" in result.err
    assert len(burgerctl("review", "lab.csv", *earlier, *GOAL).records) == 4
    within = amounts(burgerctl("suggest", "lab.csv", *earlier, *GOAL, "--seed", 0).records, BATTER)
    assert within[:, 0].max() < 6


def test_an_unrelated_campaign_is_called_so_and_is_not_followed(earlier):
    x = batters(16, seed=1)
    save(x, liking=(np.sin(x[:, 1] / 2) - (x[:, 0] - 6.5) ** 2 / 30).round(2))
    result = burgerctl("suggest", "lab.csv", *earlier, *GOAL, "--n", 2, "--seed", 0)
    assert "earlier.csv seems hardly related" in result.err
    assert np.sin(amounts(result.records, BATTER)[0, 1] / 2) > 0.9


def test_a_stored_predictor_keeps_what_the_related_campaign_taught(earlier):
    x, new = batters(6, high=6), batters(30, low=7, seed=2)
    save(x, liking=liking(x, 0.05))

    def error(folder, **more):
        api.train_property("lab.csv", folder, properties="liking", seed=0, **more)
        records = api.predict(save(new, "new.csv"), model=folder)
        return np.abs([record["predictions"]["liking"]["mean"] for record in records] - liking(new)).mean()

    assert error("with", related="earlier.csv") < 0.5 * error("without")


def test_a_backtest_gains_from_it(earlier):
    x = batters(80, seed=3)
    flags = (
        save(x, liking=liking(x, 0.02)),
        *GOAL,
        "--initial",
        4,
        "--n",
        1,
        "--rounds",
        1,
        "--repeats",
        12,
        "--seed",
        0,
        "--json",
    )
    alone, helped = (burgerctl("backtest", *flags, *more).json for more in ((), earlier))
    assert helped["rounds"][-1]["suggest"] > max(7.9, alone["rounds"][-1]["suggest"])


def test_a_campaign_without_the_goal_is_refused():
    x = batters(8)
    save(x, liking=liking(x))
    assert "too few different results of 'liking'" in refusal(
        "suggest", "lab.csv", *GOAL, "--related", save(x, "other.csv")
    )
