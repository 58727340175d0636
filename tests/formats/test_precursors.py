"""Weighing a formula out from its precursors. The expected weights were worked from molar masses."""

import random
import string
from contextlib import suppress

import openpyxl
import pytest

import burgerctl as package
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.formats.precursors import parse_excess, parse_precursors
from burgerctl.formats.stoichiometry import balance
from burgerctl.formats.tables.cells.formula import parse_formula
from tests.driver import burgerctl, refusal

GARNET, ARGYRODITE = "Li7La3Zr2O12\n", "Li6PS5Cl\n"
FOR_GARNET, FOR_ARGYRODITE = "Li2CO3,La2O3,ZrO2", "Li2S,P2S5,LiCl"


def weigh(recipes, precursors, *flags, run=burgerctl):
    total = () if "--total" in flags else ("--total", 5)
    return run("convert", "--precursors", precursors, *total, *flags, stdin=recipes)


def balanced(product, precursors):
    return balance(parse_formula(product).atoms, parse_precursors([precursors]))


@pytest.mark.parametrize(
    ("product", "moles", "unused"),
    [
        ("LiFePO4", {"Li2CO3": 0.5, "FeC2O4.2H2O": 1, "NH4H2PO4": 1}, "LiCl,Co3O4"),
        ("LaAlO3", {"La(NO3)3·6H2O": 1, "Al(OH)3": 1}, ""),
        ("Ca5(PO4)3OH", {"Ca(NO3)2.4H2O": 5, "(NH4)2HPO4": 3}, ""),
        ("Sr2CuO2CO3", {"SrCO3": 2, "CuO": 1}, ""),
        ("MgAl2O4", {"Mg": 1, "Al": 2}, ""),
        ("Fe3O4", {"Fe": 1 / 3, "Fe2O3": 4 / 3}, ""),
        ("LaFeAsO0.9F0.1", {"La2O3": 0.3, "LaF3": 1 / 30, "La": 11 / 30, "Fe": 1, "As": 1}, ""),
        ("CaZnOS", {"CaCO3": 1, "ZnS": 1}, ""),
        ("CsNiCl3", {"CsCl": 1, "NiCl2.6H2O": 1}, "NiO"),
        ("CH3NH3PbI3", {"CH3NH3I": 1, "PbI2": 1}, ""),
        ("Ti3AlC2", {"TiH2": 3, "Al": 1, "C": 2}, "TiO2,Al2O3"),
        ("LaTiO2N", {"LaN": 1, "TiO2": 1}, "La2O3,TiN"),
        ("Li46.2P7.7S38.5Cl7.7", {"Li2S": 19.25, "P2S5": 3.85, "LiCl": 7.7}, "Li2CO3"),
    ],
)
def test_a_reaction_is_balanced(product, moles, unused):
    result = balanced(product, ",".join([*moles, unused]))
    assert result.moles == pytest.approx(moles)
    assert not result.passed_over


@pytest.mark.parametrize(
    ("product", "precursors", "cause"),
    [
        ("Li7La3Zr2O12", "LiCl,La2O3", "has Li, Zr, which no precursor supplies; LiCl would leave its Cl"),
        ("Li6PS4Cl", FOR_ARGYRODITE, "25% too much S"),
        ("Li6PS5Cl", "Li2CO3,P2S5,LiCl,S", "too much C, O"),
        ("TiC", "TiO2,C", "too much O"),
        ("FeNi", "Fe2O3,NiO,C", "too much O"),
        ("CaAl2", "CaC2O4,Al", "too much C, O"),
        ("GaN", "Ga(NO3)3", "too much N, O"),
        ("LaTiO2N", "La(NO3)3,TiO2", "too much N, O"),
        ("BaTiO2.5H0.5", "Ba(OH)2,TiO2", "too much H, O"),
        ("Sr2VO3FeAs", "SrO,V2O5,Fe,As", "too much O.* too little oxygen"),
        ("LaFeAsO", "La,Fe,As", "has O, which no precursor supplies"),
        ("O2", "CuO", "has O, which no precursor supplies"),
        ("Ca5(PO4)3OH", "CaCO3,P2O5", "has H, which no precursor supplies"),
        ("Li6PS5Cl", f"{FOR_ARGYRODITE},P,S", "several balances .* P2S5, P, S;"),
        ("Li6PS5Cl0.999I0.001", f"{FOR_ARGYRODITE},LiI,Li,I2", "several balances .*I2"),
    ],
)
def test_a_reaction_that_would_be_a_guess_is_refused(product, precursors, cause):
    with pytest.raises(BurgerctlError, match=cause):
        balanced(product, precursors)


def test_any_mixture_of_oxide_sources_is_found_again():
    sources = {
        "Li2CO3": "Li",
        "La(OH)3": "La",
        "ZrO2": "Zr",
        "NH4H2PO4": "P",
        "Al(NO3)3.9H2O": "Al",
        "Cu": "Cu",
    }
    precursors, rng = parse_precursors(sources), random.Random(0)
    for _ in range(40):
        moles = {name: 10 ** rng.uniform(-4, 1) for name in rng.sample(list(sources), rng.randint(1, 6))}
        product = {sources[name]: n * precursors[name][sources[name]] for name, n in moles.items()}
        product["O"] = 2.5 * sum(product.values())
        assert balance(product, precursors).moles == pytest.approx(moles)


def test_each_formula_of_a_shortlist_takes_the_precursors_that_it_needs():
    result = weigh(ARGYRODITE + GARNET, f"{FOR_ARGYRODITE},TiO2", "--precursors", FOR_GARNET)
    assert [record["name"] for record in result.records] == ["Li6PS5Cl", "Li7La3Zr2O12"]
    assert result.recipes == [
        {"Li2S": 2.1399, "P2S5": 2.0704, "LiCl": 0.7897},
        {"Li2CO3": 1.5398, "La2O3": 2.9099, "ZrO2": 1.4674},
    ]
    assert "no formula needs TiO2" in result.err


def test_a_choice_between_precursors_is_said_even_when_quiet():
    result = weigh(GARNET, f"{FOR_GARNET},LiOH", "--quiet")
    assert result.recipes[0].keys() == {"LiOH", "La2O3", "ZrO2"}
    assert "Li2CO3 could serve too, but less leaves with" in result.err


@pytest.mark.parametrize(
    ("product", "precursors", "excess", "grams"),
    [
        (GARNET, FOR_GARNET, "Li=10%", [1.694, 2.910, 1.467]),
        (ARGYRODITE, FOR_ARGYRODITE, "Li=10%", [2.397, 2.070, 0.790]),
        (ARGYRODITE, f"{FOR_ARGYRODITE},S", "S=5%,LiCl=10%", [2.140, 2.070, 0.869, 0.149]),
        ("LiFePO4\n", "LiH2PO4,Fe2O3,Li2CO3", "Li=5%", [3.294, 2.531, 0.0585]),
    ],
)
def test_an_excess_raises_no_other_cation(product, precursors, excess, grams):
    (recipe,) = weigh(product, precursors, "--excess", excess).recipes
    assert list(recipe.values()) == pytest.approx(grams, abs=6e-4)


@pytest.mark.parametrize(
    ("ingredients", "unit"),
    [
        ({"Ca": 1, "Si": 1, "O": 3}, "atoms"),
        ({"Ca": 20, "Si": 20, "O": 60}, "at%"),
        ({"Ca": 34.50, "Si": 24.18, "O": 41.32}, "wt%"),
        ({"CaO": 50, "SiO2": 50}, "mol%"),
        ({"CaO": 56.077, "SiO2": 60.084}, "g"),
    ],
)
def test_any_basis_gives_the_same_weights(ingredients, unit):
    (recipe,) = weigh([{"ingredients": ingredients, "unit": unit}], "CaCO3,SiO2").recipes
    assert recipe == pytest.approx({"CaCO3": 4.308, "SiO2": 2.586}, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "weight", "unit"),
    [(["500mg"], 1046, "mg"), (["500", "--unit", "mg"], 1046, "mg"), (["10 mmol"], 0.8431, "g")],
)
def test_the_total_may_have_a_unit(flags, weight, unit):
    (record,) = weigh("MgO\n", "MgCO3", "--total", *flags).records
    assert record["ingredients"] == {"MgCO3": weight}
    assert record["unit"] == unit


@pytest.mark.parametrize(
    ("recipes", "flags", "cause"),
    [
        (GARNET, ["--total", "5ml"], "is a volume"),
        (GARNET, ["--total", "-1"], "--total takes"),
        (GARNET, ["--excess", "Li=0.1"], "such as Li=10%"),
        (GARNET, ["--excess", "li=5%"], "did you mean 'Li'"),
        (GARNET, ["--to", "formula"], "no formula"),
        ("LiFePO4\n", ["--precursors", "Fe2O3,LiH2PO4", "--excess", "P=5%"], "--excess LiH2PO4=X%"),
        ([{"ingredients": {"Zr": 1, "O": 2}}], [], "by weight or by moles"),
        ([{"ingredients": {"ZrO2": 90}, "unit": "wt%"}], [], "the balance is not named"),
        ([{"ingredients": {"ZrO2": 100}, "unit": "wt%"}], ["--total", "1mmol"], "no formula unit"),
        ([{"ingredients": ["Zr", "O"], "unit": "atoms"}], [], "positive amounts"),
        ([{"ingredients": {"bun": 50}, "unit": "g"}], [], "'bun'"),
    ],
)
def test_bad_input_is_refused_by_its_cause(recipes, flags, cause):
    assert cause in weigh(recipes, FOR_GARNET, *flags, run=refusal)


def test_the_flags_need_each_other():
    assert "needs --total" in refusal("convert", "--precursors", FOR_GARNET, stdin=GARNET, status=2)
    assert "needs --precursors" in refusal("convert", "--excess", "Li=5%", stdin=GARNET, status=2)


def test_a_formula_that_cannot_be_made_is_named_or_skipped():
    assert "'Li6PS5Cl' has P, S, Cl" in weigh(GARNET + ARGYRODITE, FOR_GARNET, run=refusal)
    result = weigh(burgerctl("convert", stdin=ARGYRODITE + GARNET).out, FOR_GARNET, "--skip-bad")
    assert [record["name"] for record in result.records] == ["Li7La3Zr2O12"]
    assert "'Li6PS5Cl' has P, S, Cl" in result.err


def test_a_weight_that_a_balance_cannot_show_is_kept_and_named():
    result = weigh("Y2.9997Eu0.0003Al5O12\n", "Y2O3,Al2O3,Eu2O3")
    assert result.recipes[0]["Eu2O3"] == 0.000445
    assert "0.445 mg of Eu2O3" in result.err


def test_a_tables_formula_is_the_name_as_it_is_written():
    table = "name,formula\n,Ca5(PO4)3OH\nB7,Ca3(PO4)2\n"
    records = weigh(table, "CaCO3,NH4H2PO4", "--formula", "formula").records
    assert [record["name"] for record in records] == ["Ca5(PO4)3OH", "Ca3(PO4)2 (B7)"]


SHORTLISTED = {
    "id": 7,
    "ingredients": {"Li": 7, "La": 3, "Zr": 2, "O": 12},
    "unit": "atoms",
    "settings": {"temperature": 1100},
    "predictions": {"conductivity": {"mean": 0.5, "low": 0.1, "high": 2}},
}
WEIGHTS = {"Li2CO3": 1.6938, "La2O3": 2.9099, "ZrO2": 1.4674}


def test_python_keeps_the_other_keys_and_any_name():
    records = [SHORTLISTED, SHORTLISTED | {"name": "S12"}]
    first, second = package.read(records, precursors=FOR_GARNET, total=5, excess="Li=10%")
    assert first == SHORTLISTED | {"name": "Li7La3Zr2O12", "ingredients": WEIGHTS, "unit": "g"}
    assert second["name"] == "Li7La3Zr2O12 (S12)"


def test_the_workbook_shows_true_grams_and_reads_back(tmp_path):
    weigh([SHORTLISTED], FOR_GARNET, "--excess", "Li=10%", "-o", path := tmp_path / "bench.xlsx")
    sheet = openpyxl.load_workbook(path)["to weigh"]
    assert sheet["A1"].value == "What to weigh out for 5 g of each product, with an excess of 10% Li"
    assert sheet["E3"].value == "to weigh (g)"
    assert {row[2]: row[4] for row in sheet.iter_rows(4, values_only=True)} == WEIGHTS | {"total": 6.0711}
    assert sheet["E4"].number_format.startswith("0.0000")
    assert sheet["G7"].value == 1100
    (record,) = burgerctl("convert", path).records
    assert record == SHORTLISTED | {"name": "Li7La3Zr2O12", "ingredients": WEIGHTS, "unit": "g"}


@pytest.mark.parametrize(
    "text", ["Zr02", "Fe203", "Li20", "CuSO4.5H20", "MgSO4,7H2O", "PVP", "Al-10Sr", "CeO2-x", "li2co3", ","]
)
def test_a_precursor_that_is_surely_mistyped_is_refused(text):
    with pytest.raises(UsageError, match="precursor"):
        parse_precursors([text])


def test_counts_with_a_zero_are_no_typos():
    assert (
        len(parse_precursors(["Na2B4O7.10H2O,CaSO4·0.5H2O,Li0.05Ni0.95O,P4O10,Fe80B20,Pr6O11,Fe1.105Te"]))
        == 7
    )


def test_any_text_is_parsed_or_refused_as_a_wrong_call():
    rng, precursors = random.Random(0), parse_precursors([FOR_GARNET])
    pieces = ["Li", "O", "CO3", "H2O", "=", "%", ",", *"().·-+ e", *string.digits]
    for _ in range(2000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 8)))
        with suppress(UsageError):
            assert all(min(atoms.values()) > 0 for atoms in parse_precursors([text]).values())
        with suppress(UsageError):
            assert all(share >= 0 for share in parse_excess([f"Li={text}"], precursors).values())
        percent = round(rng.uniform(0, 200), rng.randint(0, 3))
        assert parse_excess([f" Li = {percent} %"], precursors) == {"Li": percent / 100}
