import pytest

import burgerctl as api
from tests.driver import burgerctl

pytestmark = pytest.mark.usefixtures("quick_briefs")


def test_every_public_name_resolves_and_no_other():
    assert all(getattr(api, name) for name in api.__all__)
    assert not hasattr(api, "Sampler")


def test_the_functions_give_what_the_commands_give():
    printed = burgerctl("sample", "--n", 300, "--seed", 4, "--with", "beef=100", "--total", "kcal=600")
    brief = api.Brief(require={"beef": 100}, total=("kcal", 600))
    recipes = api.sample(300, seed=4, brief=brief, model=api.load("Burger"))
    assert list(recipes) == printed.records
    assert list(api.sample(5, start=200, seed=4, brief=brief)) == printed.records[200:205]
    assert (
        api.compare(recipes)
        == api.compare(printed.records)
        == burgerctl("stats", "--json", stdin=printed.out).json["comparison"]
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: api.sample(-1), "whole number"),
        (lambda: api.sample(1, brief=api.Brief(require="beef")), "lists"),
        (lambda: api.compare([]), "empty"),
        (lambda: api.train([{"ingredients": {"a": -1}}], "m"), "record 1"),
        (lambda: api.read("nowhere"), "cannot read"),
    ],
)
def test_bad_input_raises_the_public_error(call, cause):
    with pytest.raises(api.BurgerctlError, match=cause):
        call()
