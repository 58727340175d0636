"""`sample --maximize`, keeping results apart, and replacing an ingredient."""

from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.formats.records.jsonl import from_records
from burgerctl.sampling.shortlist import SearchSettings, ShortlistSearch
from tests import corpora
from tests.driver import burgerctl, lines, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")
MINE = {"beef": 220, "bun": 100, "onion": 30, "lettuce": 20, "tomato": 50, "ketchup": 25, "egg": 30}


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    settings = SearchSettings(first_candidates=2048, later_candidates=1024, levels=(0.5, 0.3, 0.2), elite=60)
    monkeypatch.setattr(ShortlistSearch.__init__, "__defaults__", (settings,))


def least_distance(results, known=()):
    """The least share of the total that moves between a result and another, or a known recipe."""
    amounts = from_records([*results, *known]).dense()
    shares = amounts / amounts.sum(1, keepdims=True)
    distances = np.abs(shares[: len(results), None] - shares).sum(2) / 2
    return (distances + np.eye(*distances.shape)).min()


def test_a_shortlist_is_better_than_its_table_new_and_neutral(salt):
    flags = "--maximize", "hardness", "--novel", salt / "data.jsonl", "--min-distance", 0.05, "--seed", 1
    best = burgerctl("sample", "--model", salt, "--n", 10, *flags).records
    known = corpora.salts()
    means = [record["predictions"]["hardness"]["mean"] for record in best]
    assert means == sorted(means, reverse=True)
    assert least_distance(best, known) >= 0.05
    assert all(corpora.is_neutral(record["ingredients"]) for record in best)
    true_values = [corpora.hardness(record["ingredients"]) for record in best]
    assert np.median(true_values) > np.quantile([r["properties"]["hardness"] for r in known], 0.97)


def test_threads_shards_and_python_give_the_same_shortlist(salt):
    command = "sample", "--model", salt, "--n", 6, "--minimize", "hardness", "--seed", 2
    whole = burgerctl(*command, "--threads", 2)
    assert b"".join(burgerctl(*command, "--threads", 1, "--shard", f"{k}/2").out for k in (0, 1)) == whole.out
    assert list(api.sample(6, model=salt, minimize="hardness", seed=2)) == whole.records


def test_summed_goals_give_their_trade_off_within_the_brief():
    brief = "--total", "kcal=500", "--with", "bun", "--seed", 1
    results = burgerctl("sample", "--maximize", "protein", "--maximize", "fiber", "--n", 12, *brief).records
    free = burgerctl(
        "annotate", "--no-likelihood", stdin=burgerctl("sample", "--n", 1000, *brief).out
    ).records
    assert all("bun" in record["ingredients"] for record in results)
    for name in ("protein", "fiber"):
        values = [record["properties"][name] for record in results]
        assert max(values) >= max(record["properties"][name] for record in free)
        assert min(values) < 0.7 * max(values)


def test_plain_samples_are_kept_apart_and_new(salt):
    known = corpora.salts(40)
    Path("known.jsonl").write_bytes(lines(known))
    flags = "--min-distance", 0.2, "--novel", "known.jsonl", "--new-lists", "--seed", 1
    samples = burgerctl("sample", "--model", salt, "--n", 15, *flags).records
    assert len(samples) == 15
    assert least_distance(samples, known) >= 0.2
    assert not {frozenset(r["ingredients"]) for r in samples} & {frozenset(r["ingredients"]) for r in known}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--model", "superconductors", "--maximize", "Tc"], "no predictor"),
        (["--maximize", "protien"], "did you mean 'protein'"),
        (["--maximize", "fat", "--minimize", "fat"], "twice"),
        (["--maximize", "fat", "--n", "1e5"], "the limit"),
        (["--new-lists"], "--novel"),
        (["--min-distance", 3], "share"),
        (["--replace", "beef"], "--near"),
    ],
)
def test_refusals(flags, cause):
    assert cause in refusal("sample", *flags, status=2)


def test_a_target_at_the_edge_of_the_table_is_met(salt):
    highest = max(record["properties"]["hardness"] for record in corpora.salts())
    flags = "--target", f"hardness={0.95 * highest}", "--n", 20, "--seed", 1
    samples = burgerctl("sample", "--model", salt, *flags).recipes
    assert np.median([*map(corpora.hardness, samples)]) == pytest.approx(0.95 * highest, rel=0.15)


def test_a_substitute_is_alike_and_the_rest_stays():
    result = burgerctl(
        "sample", "--near", "-", "--replace", "beef", "--n", 100, "--seed", 1, stdin=[{"ingredients": MINE}]
    )
    rest = {name: amount for name, amount in MINE.items() if name != "beef"}
    substitutes = [{name: x for name, x in recipe.items() if name not in rest} for recipe in result.recipes]
    assert all(recipe.items() >= rest.items() for recipe in result.recipes)
    meats = {"turkey", "chicken", "lamb", "pork", "fish", "buffalo"}
    assert (
        np.mean([len(new) == 1 and set(new) <= meats and sum(new.values()) > 100 for new in substitutes])
        > 0.7
    )
    assert "no good substitute" not in result.err


def test_a_weak_substitute_is_called_weak():
    result = burgerctl(
        "sample", "--near", "-", "--replace", "egg", "--n", 5, "--seed", 1, stdin=[{"ingredients": MINE}]
    )
    assert "no good substitute for 'egg'" in result.err
