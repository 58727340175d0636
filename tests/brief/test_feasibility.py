"""A brief that a recipe obeys is never refused, and equations and ranges are parsed and met."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import burgerctl as api
from burgerctl.brief.contradiction import refuse_contradiction
from burgerctl.brief.ranges import declared_ranges
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from tests.driver import burgerctl, refusal

NAMES = tuple("abcdef")


def brief_around_a_recipe(rng):
    """Amounts over twelve decades, and clauses that hold with room to spare or with none."""
    sizes = 10.0 ** rng.integers(-6, 7, 6) if rng.random() < 0.5 else np.full(6, 10.0 ** rng.integers(-6, 7))
    amounts = rng.integers(1, 50, 6) * sizes * np.r_[1, rng.random(5) < 0.8]
    where = []
    for _ in range(rng.integers(1, 8)):
        one, other = rng.choice(6, 2, replace=False)
        (x, y), (a, b) = amounts[[one, other]].tolist(), (NAMES[one], NAMES[other])
        sign, room = [("<=", 1), ("<=", 3), (">=", 1), (">=", 0.2), ("=", 1)][rng.integers(5)]
        forms = [f"{a}{sign}{x * room!r}", f"{a}+{b}{sign}{(x + y) * room!r}"]
        forms += [f"count({a},{b}){sign}{((x > 0) + (y > 0)) * room}"]
        forms += [f"{a}{sign}{x / y * room!r}*{b}", f"{a}/{b}{sign}{x / y * room!r}"] if y else []
        where.append(forms[rng.integers(len(forms))])
    steps = {name: size for name, size in zip(NAMES, sizes.tolist()) if rng.random() < 0.3}
    return api.Brief(
        where=where,
        total=float(amounts.sum()) if rng.random() < 0.6 else None,
        step=steps or None,
        require=[name for name, x in zip(NAMES, amounts) if x and rng.random() < 0.3],
        exclude=[name for name, x in zip(NAMES, amounts) if not x and rng.random() < 0.5],
    )


@pytest.mark.slow
@pytest.mark.parametrize("hundred", range(4))
def test_a_brief_built_around_a_recipe_is_accepted(hundred):
    refused = []
    for seed in range(100 * hundred, 100 * hundred + 100):
        brief = brief_around_a_recipe(np.random.default_rng(seed))
        try:
            refuse_contradiction(resolve(brief, SymbolTable(brief, NAMES, "")), [])
        except api.UsageError as error:
            refused.append((seed, str(error)))
    assert not refused


@pytest.mark.usefixtures("quick_briefs")
def test_a_coarse_step_beside_a_pinch_is_sampled():
    flags = "--step", "beef=100", "--total", 450, "--where", "salt<=0.01*beef", "--where", "pepper>=0.1"
    for burger in burgerctl("sample", "--n", 3, "--seed", 1, *flags).recipes:
        assert burger.get("beef", 0) % 100 == 0
        assert sum(burger.values()) == pytest.approx(450, rel=5e-4)


@pytest.mark.usefixtures("quick_briefs")
def test_samples_meet_equations():
    clauses = "beef/bun=2", "onion+tomato=60", "count()==7", "salt=1.5"
    flags = [part for clause in clauses for part in ("--where", clause)]
    for burger in burgerctl(
        "sample", "--n", 20, "--seed", 1, "--total", 400, "--vary", "bun=40..90", *flags
    ).recipes:
        assert burger["beef"] / burger["bun"] == pytest.approx(2, rel=1e-3)
        assert burger.get("onion", 0) + burger.get("tomato", 0) == pytest.approx(60, rel=1e-3)
        assert len(burger) == 7
        assert burger["salt"] == 1.5
        assert sum(burger.values()) == pytest.approx(400, rel=5e-4)
        assert 40 <= burger["bun"] <= 90
    assert "contradicts itself" in refusal("sample", "--where", "beef+bun=100", "--where", "beef=120")
    assert "levels are for suggest" in refusal("sample", "--vary", "beef=50,100")


@pytest.mark.parametrize(
    ("text", "name", "ends", "levels"),
    [
        ("silica=1..5", "silica", (1, 5), ()),
        ("setting: oven = -20..1e2", "oven", (-20, 100), ()),
        ("C=C=0...5", "C=C", (0, 5), ()),
        ("dose=4,1,2.5", "dose", (1, 4), (1, 2.5, 4)),
        ("medium=CC(=O)C,`1,4-dioxane`", "medium", None, ("CC(=O)C", "1,4-dioxane")),
    ],
)
def test_ranges_and_levels_are_parsed(text, name, ends, levels):
    (declared,) = declared_ranges([text])
    assert declared.name == name
    assert declared.levels == levels
    assert (declared.low, declared.high) == ends if ends else not declared.is_numeric


@given(st.text("ab=.,`:-e019 ", max_size=14))
def test_any_text_is_a_range_or_a_usage_error(text):
    with suppress(api.UsageError):
        (declared,) = declared_ranges([text])
        assert declared.name
        assert declared.low <= declared.high or declared.levels
