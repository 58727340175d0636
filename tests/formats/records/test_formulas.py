"""Formulas as output, and in place of a file."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.records.formulas import formula_of, read_partial_formula
from burgerctl.formats.stored.elements import elements
from burgerctl.formats.tables.cells.formula import parse_formula
from tests.driver import burgerctl, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")
SAMPLE = "sample", "--model", "superconductors", "--seed", 1


@pytest.mark.parametrize(
    "formula", ["LiFePO4", "Li6PS5Cl", "MgB2", "BaFe2As2", "Li7La3Zr2O12", "Na0.5K0.5NbO3"]
)
def test_the_order_is_that_of_electronegativity(formula):
    atoms = dict(sorted(parse_formula(formula).atoms.items()))
    expected = {"Na0.5K0.5NbO3": "K0.5Na0.5NbO3"}.get(formula, formula)
    assert formula_of(atoms) == expected


@given(st.dictionaries(st.sampled_from(sorted(elements())), st.floats(1e-6, 1e4), min_size=1, max_size=8))
def test_a_written_formula_reads_back(atoms):
    assert parse_formula(formula_of(atoms)).atoms == pytest.approx(atoms)


@given(st.text("YBaCuOx?()-.0123 ", max_size=16), st.sampled_from([None, 100.0]))
def test_any_partial_formula_is_read_or_refused(text, total):
    try:
        recipes, _ = read_partial_formula(text, total)
    except BurgerctlError:
        return
    assert set(recipes.names) <= set(elements())


def test_formulas_hold_the_records_amounts():
    formulas = burgerctl(*SAMPLE, "--n", 20, "--format", "formula").text.split()
    assert [parse_formula(line).atoms for line in formulas] == burgerctl(*SAMPLE, "--n", 20).recipes
    assert formulas[0] in burgerctl(*SAMPLE, "--n", 1, "--format", "table").text


def test_foods_have_no_formula():
    assert "needs elements" in refusal("sample", "--n", 1, "--format", "formula")


def test_a_formula_is_completed_in_its_proportions():
    for atoms in burgerctl(*SAMPLE, "--complete", "YBa2Cu3Ox", "--n", 10).recipes:
        assert (atoms["Ba"] / atoms["Y"], atoms["Cu"] / atoms["Y"]) == pytest.approx((2, 3), rel=0.005)
        assert 6 < atoms["O"] / atoms["Y"] < 7.5


def test_a_formula_is_varied_and_looked_for():
    varied = burgerctl(*SAMPLE, "--near", "MgB2", "--level", 0.05, "--n", 20).records
    assert {record["origin"] for record in varied} == {"MgB2"}
    (result,) = burgerctl("discover", "--model", "superconductors", "--target", "MgB2", "--seed", 1).records
    assert result["ingredients"] == pytest.approx({"Mg": 33.33, "B": 66.67}, abs=0.01)
    assert result["p_end"] > 0


def test_a_symbol_that_is_no_element_is_a_bad_row():
    table = "formula,hardness\nAl40Cu60,3\nAl40Cu60T,4\n"
    assert "'T'" in refusal("convert", "--formula", "formula", "--property", "hardness", stdin=table)
    assert "as a formula" in refusal(*SAMPLE, "--near", "Al40Cu60T")
