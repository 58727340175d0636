"""`annotate --reference`, against brute force."""

import pytest

from tests import corpora
from tests.driver import burgerctl, lines


def differences(ours, theirs):
    scale = sum(ours.values()) / sum(theirs.values())
    pairs = ((ours.get(name, 0), scale * theirs.get(name, 0)) for name in {*ours, *theirs})
    return sum(max(pair) >= 2 * min(pair) for pair in pairs)


def distance(ours, theirs):
    pairs = [(ours.get(name, 0), theirs.get(name, 0)) for name in {*ours, *theirs}]
    return sum(abs(a - b) / (a + b) for a, b in pairs) / len(pairs)


def annotated(records, known, tmp_path):
    (tmp_path / "known.jsonl").write_bytes(lines(known))
    return burgerctl("annotate", "--reference", "known.jsonl", stdin=records).records


@pytest.mark.parametrize(("ingredients", "size"), [(30, 5), (4, 4)])
def test_both_measures_are_the_least_over_all_known_recipes(tmp_path, ingredients, size):
    known = corpora.scattered(150, ingredients, size) + corpora.scattered(50, ingredients, size - 2)
    for record in annotated(corpora.scattered(100, ingredients + 1, size, seed=1), known, tmp_path):
        ours, found = record["ingredients"], record["properties"]
        gaps = [distance(ours, other["ingredients"]) for other in known]
        assert (found["distance"], gaps[record["nearest"]]) == pytest.approx((min(gaps),) * 2, abs=1e-4)
        assert found["differences"] == min(differences(ours, other["ingredients"]) for other in known)


def test_size_makes_no_difference_and_exactly_twofold_makes_one(tmp_path):
    recipes = (
        {"a": 3, "b": 27},
        {"a": 0.2, "b": 0.8},
        {"a": 19, "b": 81},
        {"a": 1, "b": 9, "c": 0.1},
        ["b", "c"],
    )
    records = annotated(
        [{"ingredients": r} for r in recipes], [{"ingredients": {"a": 10, "b": 90}}], tmp_path
    )
    assert [record["properties"]["differences"] for record in records] == [0, 1, 0, 1, 2]
