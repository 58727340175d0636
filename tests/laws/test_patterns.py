"""The patterns that a table obeys are found, and those of chance are not."""

import numpy as np
import pytest

from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.jsonl import from_records
from burgerctl.laws.patterns import find_patterns
from tests.corpora import SHAMPOO, SOLUTION, shampoos, solutions
from tests.driver import burgerctl, real


def clauses(table, names=None):
    names = names or [f"i{column}" for column in range(table.shape[1])]
    return {pattern.clause for pattern in find_patterns(Recipes.from_masks(names, table > 0, table))}


ROLES = {
    "count(soap A, soap B, soap C, soap D, soap E)=2",
    "count(gum A, gum B, gum C)=1",
    "count(salt A, salt B)=1",
}


@pytest.mark.parametrize("seed", range(5))
def test_roles_are_found_despite_an_exception(seed):
    table = shampoos(seed=seed)
    assert clauses(table[:30], SHAMPOO) == ROLES
    table[0] = [9, 9, 9, 0, 0, 1, 1, 0, 0, 0]
    assert clauses(table, SHAMPOO) == ROLES


@pytest.mark.parametrize(("rows", "breaking"), [(100, 2), (1000, 22), (20_000, 2)])
def test_a_pattern_that_real_rows_break_is_not_imposed(rows, breaking):
    table = shampoos(rows)
    table[:breaking, 5:8] = [1, 2, 0]
    assert not any("gum A" in clause and "gum B" in clause for clause in clauses(table, SHAMPOO))
    assert "count(salt A, salt B)=1" in clauses(table, SHAMPOO)


def test_a_sum_that_real_rows_break_is_not_imposed():
    table = solutions(200)
    table[:3, 4:] /= 2
    assert [clause for clause in clauses(table, SOLUTION) if "+" in clause] == [
        " + ".join(SOLUTION[:4]) + "=100"
    ]


@pytest.mark.parametrize("seed", range(5))
def test_groups_with_constant_sums_are_found(seed):
    dyes, solvents = SOLUTION[:4], SOLUTION[4:]
    counts = {f"count({', '.join(dyes)})=1", f"count({', '.join(solvents)})=2"}
    assert clauses(solutions(seed=seed), SOLUTION) == counts | {
        " + ".join(g) + "=100" for g in (dyes, solvents)
    }


def test_ingredients_that_never_meet_are_found():
    rng = np.random.default_rng(0)
    table = rng.uniform(1, 9, (200, 9)) * (rng.random((200, 9)) < 0.6)
    table[:, :3] *= rng.integers(3, size=(200, 1)) == np.arange(3)
    assert clauses(table) == {"count(i0, i1, i2)<=1"}


@pytest.mark.slow
def test_chance_patterns_in_small_tables_are_not_imposed():
    """Of 600 tables with independent ingredients, of one size or of any, at most three show a pattern."""
    false_alarms = 0
    for rng in map(np.random.default_rng, range(600)):
        rows, columns = rng.integers(5, 40), rng.integers(3, 25)
        present = rng.random((rows, columns)) < rng.uniform(0.05, 0.9, columns)
        if is_one_size := rng.random() < 0.3:
            present = rng.random((rows, columns)).argsort(1) < rng.integers(2, min(columns, 6))
        found = clauses(present * rng.integers(1, rng.choice([4, 60]), present.shape).astype(float))
        false_alarms += any(
            not is_one_size or clause.count(",") + 1 < present.any(0).sum() for clause in found
        )
    assert false_alarms <= 3


def test_two_series_of_one_list_each_are_no_pattern():
    table = np.random.default_rng(0).uniform(1, 9, (30, 4))
    table[:15, 0] = table[15:, 1] = 0
    assert not clauses(table)


def test_the_real_shampoos_have_their_three_roles():
    records = burgerctl("convert", real("campaigns/shampoo.csv"), "--ingredients", "2..19").records
    patterns = find_patterns(from_records(records))
    assert {(p.kind, len(p.names), p.value) for p in patterns} == {
        ("exactly", 12, 2),
        ("exactly", 4, 1),
        ("exactly", 2, 1),
    }
