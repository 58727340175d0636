"""The repair of a brief, through the command line."""

import pytest

from tests.driver import burgerctl


@pytest.mark.slow
def test_a_first_batch_of_only_some_ingredients_keeps_the_gap_of_a_declared_range():
    brief = "--only", "resin,oil,wax", "--vary", "wax=0,3..5", "--total", 100
    batch = burgerctl("suggest", *brief, "--maximize", "gloss", "--n", 10, "--seed", 1).recipes
    waxes = [recipe.get("wax", 0) for recipe in batch]
    assert any(waxes)
    assert all(wax == 0 or 3 <= wax <= 5 for wax in waxes)
