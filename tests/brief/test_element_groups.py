"""Groups of elements, and one list of exclusions for any model or table."""

import random
from pathlib import Path

import numpy as np
import pytest

from burgerctl.brief.groups import split_names
from burgerctl.brief.request import Brief
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.settings import SettingRange
from burgerctl.formats.stored.elements import atomic_weights, element_groups
from tests.driver import burgerctl, refusal

GLASS = ["SiO2", "Na2O", "PbO (wt%)", "As2O3", "La2O3"]
SAMPLE = "sample", "--model", "superconductors", "--n", 40, "--seed", 1


def banned(names, *exclude, settings=(), **others):
    brief = Brief(exclude=exclude, **others)
    marks = resolve(brief, SymbolTable(brief, names, "", settings)).banned
    return [name for name, mark in zip(names, marks) if mark]


def test_the_groups_agree_with_the_periodic_table():
    groups, symbols = element_groups(), [symbol for symbol in atomic_weights() if symbol != "D"]
    assert groups["lanthanide"] == set(symbols[56:71])
    assert groups["actinide"] == set(symbols[88:103])
    assert groups["radioactive"] == {"Tc", "Pm", *symbols[83:]}
    ends = [symbols.index(symbol) for symbol in groups["noble_gas"]]
    for name, step in {"pnictogen": -3, "chalcogen": -2, "halogen": -1}.items():
        assert groups[name] == {symbols[end + step] for end in ends if end > 1}
    for name, step in {"alkali": 1, "alkaline_earth": 2}.items():
        assert groups[name] == {symbols[end + step] for end in ends if end < 117}
    metals = "alkali", "alkaline_earth", "transition_metal", "post_transition_metal", "lanthanide", "actinide"
    members = [symbol for name in (*metals, "metalloid", "nonmetal") for symbol in groups[name]]
    assert sorted(members) == sorted(["D", *symbols[:112]])


@pytest.mark.slow
def test_one_list_of_exclusions_serves_a_model_that_lacks_some_of_it():
    result = burgerctl(*SAMPLE, "--without", "@toxic, @radioactive,Xe,Og", "--without", "Cu,@noble_gas")
    assert not set().union(*result.recipes) & {"Hg", "Tl", "Pb", "Cd", "As", "Be", "U", "Th", "Tc", "Cu"}
    assert "--without Og rules out nothing" in result.err


@pytest.mark.slow
def test_groups_of_elements_work_in_every_clause():
    clauses = "count(@lanthanide)=1", "@transition_metal>=2", "@noble_gas<=0"
    flags = [part for clause in clauses for part in ("--where", clause)]
    recipes = burgerctl(*SAMPLE, "--only", "@lanthanide,@transition_metal,@metalloid", *flags).recipes
    groups = element_groups()
    for recipe in recipes:
        assert recipe.keys() <= groups["lanthanide"] | groups["transition_metal"] | groups["metalloid"]
        assert len(recipe.keys() & groups["lanthanide"]) == 1
        assert sum(recipe[name] for name in recipe.keys() & groups["transition_metal"]) >= 2


@pytest.mark.parametrize(
    ("text", "message"),
    [("Cr,Pbb", "did you mean 'Pb'"), ("@toxics", "did you mean '@toxic'"), (" ,", "needs a name")],
)
def test_a_typo_is_still_refused(text, message):
    assert message in refusal(*SAMPLE, "--without", text, status=2)


@pytest.mark.slow
def test_a_glass_is_suggested_without_lead(tmp_path):
    rows = np.random.default_rng(0).uniform([50, 5, 1, 1], [70, 20, 20, 9], (12, 4)).round(1)
    rows[::2, 2] = 0
    lines = (",".join(map(str, [*row, 1.4 + row[2] / 100 + row[3] / 200])) for row in rows)
    Path(table := tmp_path / "glass.csv").write_text("\n".join(["SiO2,Na2O,PbO,BaO,index", *lines]))
    flags = "--property", "index", "--maximize", "index", "--n", 3, "--seed", 1
    recipes = burgerctl("suggest", table, *flags, "--without", "@toxic,Cr").recipes
    assert len(recipes) == 3
    assert not any("PbO" in recipe for recipe in recipes)


def test_a_formula_belongs_to_the_groups_of_its_elements():
    assert banned(GLASS, "@toxic") == ["PbO (wt%)", "As2O3"]
    assert banned(GLASS, "Pb,Cd", "@rare_earth,@radioactive") == ["PbO (wt%)", "La2O3"]


@pytest.mark.parametrize("exclusion", ["@toxic", "Pb"])
@pytest.mark.parametrize("names", [["SiO2", "red lead"], ["SiO2", "TiO2 (PbO coated)"], ["B2O3", "PB3O4"]])
def test_an_ingredient_that_may_hide_lead_is_an_error(names, exclusion):
    with pytest.raises(BurgerctlError, match="does not know which elements are in") as error:
        banned(names, exclusion, groups=[{"flux": names}])
    assert names[1] in str(error.value)
    assert banned(names, f"{exclusion},{names[1]}") == names[1:]


@pytest.mark.parametrize(("exclusion", "message"), [("@toxic", "group of elements"), ("Pb", "unknown")])
def test_a_table_without_formulas_is_not_called_free_of_lead(exclusion, message):
    with pytest.raises(BurgerctlError, match=message):
        banned(["sand", "litharge"], exclusion)


def test_a_group_of_the_users_replaces_the_built_in_one():
    assert banned([*GLASS, "frit"], "@toxic", groups=[{"Toxic": ["frit", "La2O3"]}]) == ["La2O3", "frit"]


def test_what_an_exclusion_leaves_of_its_element_is_named(caplog, monkeypatch):
    monkeypatch.setattr("burgerctl.brief.symbols.log.handlers", [caplog.handler])
    dopant = SettingRange("dopant", categories=("none", "PbO"))
    assert banned(["Al", "Al2O3", "Fe"], "Al,@toxic", settings=[dopant]) == ["Al"]
    assert "--without Al does not rule out 'Al2O3'" in caplog.text
    assert "--without @toxic does not rule out 'dopant=PbO'" in caplog.text


def test_a_name_may_hold_commas():
    names = ["1,4-dioxane", "water", "salt", "salt, smoked"]
    assert banned(names, "water,1,4-dioxane", "salt, smoked") == ["1,4-dioxane", "water", "salt, smoked"]


def test_any_list_of_known_names_is_split_into_them():
    rng = random.Random(0)
    for _ in range(300):
        words = iter(rng.sample(range(1000), 30))
        names = [",".join(f"w{next(words)}" for _ in range(rng.randint(1, 4))) for _ in range(6)]
        chosen = rng.choices(names, k=rng.randint(1, 8))
        assert list(split_names(",".join(chosen), names.__contains__)) == chosen
