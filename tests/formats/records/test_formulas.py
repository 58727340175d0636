"""Formulas as output, and in place of a file."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.formats.records.formulas import formula_of
from burgerctl.formats.stored.elements import electronegativities
from burgerctl.formats.tables.cells.formula import parse_formula
from tests.driver import burgerctl, refusal, rough_calibration

pytestmark = pytest.mark.usefixtures("quick_briefs")
SAMPLE = "sample", "--model", "superconductors", "--seed", 1


CUSTOMARY = """
LiFePO4 Li6PS5Cl MgB2 BaFe2As2 Li7La3Zr2O12 K0.5Na0.5NbO3 La1.85Sr0.15CuO4 YBa2Cu3O7 Y0.8Ca0.2Ba2Cu3O6.9
Bi1.6Pb0.4Sr2Ca2Cu3O10 HgBa2CuO4 Bi2Sr2YCu2O8 LaFeAsO0.9F0.1 PbZr0.52Ti0.48O3 BiFeO3 Ba0.6K0.4BiO3 Nb3Sn
La0.8Sr0.2Co0.8Fe0.2O3 LiNi0.8Mn0.1Co0.1O2 Li6.4La3Zr1.4Ta0.6O12 La1.8Sr0.2Cu0.9Zn0.1O4
"""


@pytest.mark.parametrize("formula", CUSTOMARY.split())
def test_a_compound_is_written_as_a_chemist_would(formula):
    assert formula_of(dict(sorted(parse_formula(formula).atoms.items()))) == formula


def test_what_is_written_cannot_be_taken_for_something_else():
    assert formula_of(["O", "Ti", "Ba"]) == "Ba-Ti-O"
    assert formula_of({"Ba": None, "Ti": None, "O": 3}) == "Ba?Ti?O3"
    for atoms in ({"Ca": 1.5, "H": 2, "O": 1}, {"Li": 1.5, "N": 1, "H": 3}):
        assert parse_formula(formula_of(atoms)).atoms == atoms


SYMBOLS = st.sampled_from(sorted(electronegativities()))


@given(st.dictionaries(SYMBOLS, st.floats(1e-6, 1e4), min_size=1, max_size=8))
def test_a_written_formula_reads_back(atoms):
    assert parse_formula(formula_of(atoms)).atoms == pytest.approx(atoms)


def test_formulas_hold_the_records_amounts():
    formulas = burgerctl(*SAMPLE, "--n", 20, "--format", "formula").text.split()
    assert [parse_formula(line).atoms for line in formulas] == burgerctl(*SAMPLE, "--n", 20).recipes
    assert formulas[0] in burgerctl(*SAMPLE, "--n", 1, "--format", "table").text


def test_foods_have_no_formula():
    assert "needs elements" in refusal("sample", "--n", 1, "--format", "formula")


def test_written_formulas_can_be_piped_back_in():
    written, records = (burgerctl(*SAMPLE, "--n", 30, "--format", form).out for form in ("formula", "jsonl"))
    for command in ("convert", "annotate"):
        assert burgerctl(command, stdin=written).recipes == burgerctl(command, stdin=records).recipes
    assert burgerctl("convert", "--format", "formula", stdin=written).out == written
    assert (
        burgerctl("stats", "--json", stdin=written).json == burgerctl("stats", "--json", stdin=records).json
    )
    systems = burgerctl(*SAMPLE, "--n", 3, "--masks-only", "--format", "formula").text
    completed = burgerctl(*SAMPLE, "--complete", "-", stdin=systems).recipes
    assert list(map(set, completed)) == [set(line.split("-")) for line in systems.split()]


def test_a_bad_line_of_formulas_is_named_or_skipped():
    text = "MgB2\n\nTi-6Al-4V\nLi2S-P2S5\n"
    assert "line 2" in refusal("convert", stdin="MgB2\nFe1-xCox\n")
    assert "line 4" in refusal("convert", stdin=text)
    assert [r["unit"] for r in burgerctl("convert", "--skip-bad", stdin=text).records] == ["atoms", "wt%"]


def test_a_header_that_is_a_formula_stays_a_header():
    assert burgerctl("convert", stdin="SiO2\n5\n").recipes == [{"SiO2": 5}]


@pytest.mark.slow
def test_predict_takes_a_formula():
    rows = "".join(f"Mg{1 - x / 40:g}Al{x / 40:g}B2,{39 - x}\n" for x in range(1, 30))
    known = burgerctl("convert", "--formula", "f", "--property", "Tc", stdin="f,Tc\n" + rows).out
    with rough_calibration():
        burgerctl("train-property", "--property", "Tc", "--seed", 1, "-o", "model", stdin=known)
    texts = "Mg0.9Al0.1B2", "0.5MgB2-0.5AlB2"
    records = burgerctl("predict", "--model", "model", *texts).records
    assert tuple(record["name"] for record in records) == texts
    assert [record["predictions"]["Tc"]["mean"] for record in records] == pytest.approx([35, 19], abs=2)
    assert burgerctl("predict", "--model", "model", stdin="\n".join(texts)).records == records


def test_a_formula_is_varied_and_looked_for():
    varied = burgerctl(*SAMPLE, "--near", "MgB2", "--level", 0.05, "--n", 20).records
    assert {record["origin"] for record in varied} == {"MgB2"}
    (result,) = burgerctl("discover", "--model", "superconductors", "--target", "MgB2", "--seed", 1).records
    assert result["ingredients"] == {"Mg": 1, "B": 2}
    assert result["p_end"] > 0


def test_a_symbol_that_is_no_element_is_a_bad_row():
    table = "formula,hardness\nAl40Cu60,3\nAl40Cu60T,4\n"
    assert "'T'" in refusal("convert", "--formula", "formula", "--property", "hardness", stdin=table)
    assert "as a formula" in refusal(*SAMPLE, "--near", "Al40Cu60T")
