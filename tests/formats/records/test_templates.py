"""Templates such as La2-xSrxCuO4: how they are read, and how --complete fills them."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.records.templates import read_template
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.formats.tables.cells.template import parse_template
from tests.driver import burgerctl, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")


def complete(template, *flags, model="superconductors"):
    return burgerctl("sample", "--model", model, "--complete", template, "--n", 40, "--seed", 1, *flags)


@pytest.mark.parametrize(
    ("text", "values", "filled"),
    [
        ("MgBx", [2], "MgB2"),
        ("YBa₂Cu₃O₇₋ₓ", [0.1], "YBa2Cu3O6.9"),
        ("Bi2Sr2CaCu2O8+d", [0.2], "Bi2Sr2CaCu2O8.2"),
        ("ZnO–δ", [0.1], "ZnO0.9"),
        ("La2-xSrxCuO4", [0.15], "La1.85Sr0.15CuO4"),
        ("LaFeAsO1-xFx", [0.1], "LaFeAsO0.9F0.1"),
        ("LiNi1-x-yCoxMnyO2", [0.1, 0.2], "LiNi0.7Co0.1Mn0.2O2"),
        ("Dy1-yYyO1.5", [0.25], "Dy0.75Y0.25O1.5"),
        ("Li3xLa2/3-xTiO3", [1 / 6], "Li0.5La0.5TiO3"),
        ("Zr1-xYxO2-x/2", [0.2], "Zr0.8Y0.2O1.9"),
        ("Li(1+x)Al(x)Ti(2-x)(PO4)3", [0.3], "Li1.3Al0.3Ti1.7P3O12"),
        ("Ba(Fe1-xCox)2As2", [0.1], "BaFe1.8Co0.2As2"),
        ("(CoCrFeNi)100-xAlx", [20], "Co20Cr20Fe20Ni20Al20"),
        ("(1-x)BiFeO3-xBaTiO3", [0.3], "Bi0.7Fe0.7Ba0.3Ti0.3O3"),
        ("xLi2S-(100-x)P2S5", [75], "Li1.5P0.5S2"),
        ("xLi2MnO3·(1-x)LiCoO2", [0.5], "Li1.5Mn0.5Co0.5O2.5"),
        ("(K1-xNax)1-yLiyNbO3", [0.4, 0.1], "K0.5Na0.4Li0.1NbO3"),
        ("Fe70Cr?Ni?", [20, 10], "Fe70Cr20Ni10"),
        ("La-Sr-Cu-O", [1, 2, 3, 4], "LaSr2Cu3O4"),
        ("LaSrCuO4", [1, 2, 3], "LaSr2Cu3O4"),
    ],
)
def test_a_template_gives_the_formula_at_its_values(text, values, filled):
    template = parse_template(text)
    counts = dict(zip(template.elements, template.constants + template.factors @ values))
    assert counts == pytest.approx(parse_formula(filled).atoms)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Ti-xAl", "designation"),
        ("(La1-xSrx)yCu1-yZnxO4", "not linear"),
        ("La0-xSrx", "not positive"),
        ("Mg1e999Bx", "limits"),
    ],
)
def test_a_template_without_one_meaning_is_refused(text, cause):
    assert cause in refusal("sample", "--model", "superconductors", "--complete", text)


@given(st.text("YBaCuOxyδ±?()-+/.0123 ", max_size=16), st.sampled_from([None, 100.0]))
def test_any_template_is_read_or_refused(text, total):
    with contextlib.suppress(BurgerctlError):
        formula = read_template(text, total)
        assert formula.recipes.names == formula.template.elements
        assert all(clause.count("=") == 1 for clause in formula.clauses)


def test_templates_are_filled_in_formula_units():
    borides = complete("MgBx").recipes
    assert {atoms["Mg"] for atoms in borides} == {1}
    assert np.median([atoms["B"] for atoms in borides]) == 2
    cuprates = complete("YBa2Cu3O7-x").recipes
    assert {(atoms["Y"], atoms["Ba"], atoms["Cu"]) for atoms in cuprates} == {(1, 2, 3)}
    assert max(atoms["O"] for atoms in cuprates) <= 7
    assert np.median([atoms["O"] for atoms in cuprates]) >= 6.3
    doped = complete("La2-xSrxCuO4").recipes
    assert [atoms["La"] + atoms["Sr"] for atoms in doped] == pytest.approx([2] * 40, abs=1e-9)
    assert 0.05 <= np.median([atoms["Sr"] for atoms in doped]) <= 0.25


def test_a_brief_holds_beside_a_template():
    assert min(atoms["Sr"] for atoms in complete("La2-xSrxCuO4", "--where", "Sr>=0.2").recipes) >= 0.2
    for atoms in complete("La2-xSrxCuO4", "--total", 100).recipes:
        assert (atoms["La"] + atoms["Sr"], atoms["Cu"]) == pytest.approx((200 / 7, 100 / 7), rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["at%", "wt%"])
def test_a_model_of_blends_answers_in_the_template_s_units(unit):
    rng = np.random.default_rng(0)
    rows = [f"Al{rng.uniform(0.3, 0.7):.3f}Co{rng.normal(1, 0.03):.3f}Ni" for _ in range(200)]
    Path("alloys.jsonl").write_bytes(burgerctl("convert", "--unit", unit, stdin="\n".join(rows)).out)
    burgerctl("train", "alloys.jsonl", "--steps", 60, "--seed", 1, "--threads", 1, "-o", "alloys")
    result = complete("AlxCoNi", model="alloys")
    assert {record["unit"] for record in result.records} == {"atoms"}
    assert {(atoms["Co"], atoms["Ni"]) for atoms in result.recipes} == {(1, 1)}
    assert 0.4 < np.median([atoms["Al"] for atoms in result.recipes]) < 0.6
    complete("AlxCoNi", "-o", "filled.safetensors", model="alloys")
    assert {record["unit"] for record in burgerctl("convert", "filled.safetensors").records} == {"atoms"}
    bounded = complete("AlxCoNi", "--where", "Al>=10", model="alloys").records
    assert all(record["unit"] == unit and record["ingredients"]["Al"] >= 10 for record in bounded)
