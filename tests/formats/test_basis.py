"""An amount has a basis. The expected figures are worked out from the textbook's atomic weights."""

from pathlib import Path

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.records.basis import UnitConverter
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.records.weighing import BatchSize, weighing_table
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.tables.cells.formula import ELEMENTS
from burgerctl.formats.tables.cells.substances import per_mole
from tests.driver import burgerctl, refusal


def table(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize(
    ("text", "flags", "ingredients", "unit"),
    [
        ("f / Y40Al60", "--formula f", {"Y": 40, "Al": 60}, "atoms"),
        ("f / Y40Al60", "--formula f --unit g --total 10", {"Y": 6.872, "Al": 3.128}, "g"),
        ("f / Cd2Te2", "--formula f --total 100", {"Cd": 50, "Te": 50}, "at%"),
        ("f / H2O", "--formula f --unit wt%", {"H": 11.19, "O": 88.81}, "wt%"),
        ("f / Ti-6Al-4V", "--formula f --unit at%", {"Ti": 86.2, "Al": 10.2, "V": 3.6}, "at%"),
        ("f / Ti-48Al (at%)", "--formula f", {"Ti": 52, "Al": 48}, "at%"),
        ("f (wt%) / Fe70Cr30", "--formula f", {"Fe": 70, "Cr": 30}, "wt%"),
        ("SiO2 (mol%),PbO (mol%) / 50,50", "--unit wt%", {"SiO2": 21.21, "PbO": 78.79}, "wt%"),
        ("SiO2 (mol%),PbO (mol%) / 50,50", "--total 1", {"SiO2": 0.5, "PbO": 0.5}, "parts by mole"),
        ("SiO2 (mol%),PbO (mol%) / 50,50", "--short-names --unit %", {"SiO2": 50, "PbO": 50}, "mol%"),
        ("NaCl (mM),KCl (mM) / 100,50", "--unit g/l", {"NaCl": 5.844, "KCl": 3.728}, "g/l"),
        ("NaCl (mmol),water (g) / 100,50", "--short-names --unit g", {"NaCl": 5.844, "water": 50}, "g"),
        ("r,i,a / 1,NaCl,2 mol / 1,H2O,9 g", "--long r,i,a --unit g", {"NaCl": 116.9, "H2O": 9}, "g"),
        ("Co (wt%),B (ppm) / 21,50", "--unit g --total 1000", {"Co": 210, "B": 0.05, "balance": 790}, "g"),
        ("Co (wt%),Ni (wt%) / 21,18", "--unit g", {"Co": 21, "Ni": 18, "balance": 61}, "g"),
        ("oil (g),wax (g) / 30,10", "--unit %", {"oil": 75, "wax": 25}, "wt%"),
        ("oil (kg),wax (kg) / 3,1", "--short-names --total 8", {"oil": 6, "wax": 2}, "kg"),
        ("flour (kg),salt (g) / 0.43,8", "--unit g", {"flour": 430, "salt (g)": 8}, "g"),
        ("flour (kg),salt (g) / 430 g,8", "", {"flour (kg)": 0.43, "salt (g)": 8}, None),
        ("Fe,Cr,unit / 50,50,at% / 70,30,wt% / 80,20,wt%", "--unit wt%", {"Fe": 51.78, "Cr": 48.22}, "wt%"),
    ],
)
def test_amounts_are_converted_or_keep_their_unit(text, flags, ingredients, unit):
    record = burgerctl("convert", *flags.split(), stdin=table(text)).records[0]
    assert record["ingredients"] == pytest.approx(ingredients, rel=1e-3)
    assert record.get("unit") == unit


@pytest.mark.parametrize(
    ("text", "flags", "missing"),
    [
        ("resin (mol%),NaCl (mol%) / 60,40", "--unit wt%", "no molar mass for 'resin"),
        ("PS (mol%),PVC (mol%) / 60,40", "--unit g --total 5", "no molar mass for 'PS"),
        ("salt (mmol),water (g) / 100,50", "--unit g", "named by its formula"),
        ("SiO2 (vol%),PbO (vol%) / 50,50", "--unit wt%", "no density"),
        ("flour (g),milk (ml) / 100,50", "--total 100", "no density"),
        ("Co (wt%),Ni (wt%) / 21,18", "--unit at%", "--balance NAME"),
        ("Co (at%),Ni (at%) / 21,18", "--format formula", "--balance NAME"),
        ("Fe (%),Cr (%) / 70,30", "--format formula", "by weight or by moles"),
        ("NaCl (g/l),KCl (g/l) / 5,1", "--unit g", "size of the whole"),
        ("m / 75Li2S-25P2S5", "--mixture m --unit g --total 2", "by weight or by moles"),
        ('{"ingredients": {"Y": 40, "Al": 60}}', "--unit wt%", "--unit atoms"),
        ('{"ingredients": {"ham": 2}, "unit": "slice"}', "--unit g", "not a number of g"),
    ],
)
def test_a_conversion_that_needs_a_guess_says_what_is_missing(text, flags, missing):
    assert missing in refusal("convert", *flags.split(), stdin=table(text))


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("Si (wt%),O (wt%) / 46.74,53.26", "Si33.33O66.67"),
        ("Na (g),Cl (mg) / 22.99,35453", "Na50Cl50"),
        ("Li2S (mol%),P2S5 (mol%) / 75,25", "Li150P50S200"),
        ('{"ingredients": {"Mg": 1, "B": 2}}', "MgB2"),
    ],
)
def test_a_formula_is_written_in_atoms(text, formula):
    assert burgerctl("convert", "--format", "formula", stdin=table(text)).text == formula + "\n"


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "safetensors", "jsonl"])
def test_the_basis_survives_every_format(suffix):
    records = [{"ingredients": {"Y": 40, "Al": 60}, "unit": unit} for unit in ("atoms", "atoms", "wt%")]
    burgerctl("convert", "-o", f"kept.{suffix}", stdin=records)
    assert burgerctl("convert", f"kept.{suffix}").records == records


def test_molar_masses():
    assert set(atomic_weights()) == ELEMENTS
    known = {"CuSO4·5H2O": 249.69, "Ca(OH)2": 74.09, "KOH": 56.11, "Al2O3 (wt%)": 101.96, "D2O": 20.03}
    assert {name: per_mole(name, "mass") for name in known} == pytest.approx(known, rel=2e-4)
    for name in ("OPC", "PVP", "C1", "P123", "water", "Ti-6Al-4V", ""):
        assert per_mole(name, "mass") is None


def test_any_chain_of_bases_leads_back_to_the_same_proportions():
    rng = np.random.default_rng(0)
    names = ["Li", "U", "SiO2", "Ca3(PO4)2", "H2O"]
    units = ["g", "kg", "mmol", "wt%", "mol%", "at%", "atoms", "parts by weight", "wt ppm", "mol fraction"]
    for _ in range(40):
        start = dict(zip(names, (100 * rng.dirichlet(np.ones(len(names)))).tolist()))
        recipes = from_records([{"ingredients": start, "unit": "wt%"}])
        for unit in (*rng.choice(units, 3).tolist(), "wt%"):
            recipes = UnitConverter(unit, 7.0)(recipes)
        assert recipes[0]["ingredients"] == pytest.approx(start, rel=1e-3)


def weights(ingredients, unit, size):
    record = {"id": 0, "ingredients": ingredients} | ({"unit": unit} if unit else {})
    sheet = weighing_table(from_records([record]), BatchSize.parse(size), "")
    return dict(zip(sheet.header[1:], sheet.rows[0][1:]))


@pytest.mark.parametrize(
    ("ingredients", "unit", "size", "expected"),
    [
        ({"Co": 21, "Ni": 18}, "wt%", "1kg", {"Co": 0.21, "Ni": 0.18, "balance": 0.61, "total": 1}),
        ({"a": 33.3, "b": 66.6}, "%", "300", {"a": 100, "b": 200, "total": 300}),
        ({"flour": 100, "water": 60}, "%", "800g", {"flour": 500, "water": 300, "total": 800}),
        ({"flour (kg)": 0.43, "water (g)": 70}, "", "1000g", {"flour": 860, "water": 140, "total": 1000}),
        ({"Y": 40, "Al": 60}, "at%", "10", {"Y": 6.872, "Al": 3.128, "total": 10}),
        ({"NaCl": 100, "KCl": 50}, "mmol/l", "500ml", {"NaCl": 2.922, "KCl": 1.864, "total": 4.786}),
        ({"gin": 40, "tonic": 60}, "vol%", "250ml", {"gin": 100, "tonic": 150, "total": 250}),
    ],
)
def test_the_weights_of_a_batch(ingredients, unit, size, expected):
    assert weights(ingredients, unit, size) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("ingredients", "unit", "missing"),
    [
        ({"flour (g)": 400, "milk (ml)": 200}, "", "no density"),
        ({"resin": 60, "amine": 40}, "mol%", "no molar mass"),
        ({"Cr": 18, "Ni": 8}, "at%", "balance is not named"),
        ({"SiO2": 70, "Na2O": 30}, "", "by weight or by moles"),
        ({"resin": 60, "catalyst (mg)": 40}, "", "needs a unit for 'resin'"),
    ],
)
def test_weights_that_need_a_guess_are_refused(ingredients, unit, missing):
    with pytest.raises(BurgerctlError, match=missing):
        weights(ingredients, unit, "750g")


@pytest.mark.slow
def test_a_steel_s_workbook_has_a_line_for_its_iron():
    x = np.random.default_rng(0).uniform([8, 4], [21, 12], (12, 2)).round(1)
    rows = "".join(f"{a},{b},{3 * a + b:.1f}\n" for a, b in x.tolist())
    Path("lab.csv").write_text("Co (wt%),Ni (wt%),hardness\n" + rows)
    flags = "--maximize", "hardness", "--n", 1, "--seed", 1, "--scale-to", "1000g"
    burgerctl("suggest", "lab.csv", *flags, "-o", "steel.xlsx")
    cobalt, nickel = burgerctl("convert", "steel.xlsx").recipes[0].values()
    header, row = (
        CalamineWorkbook.from_path("steel.xlsx")
        .get_sheet_by_index(1, load_merged_cells=False)
        .to_python()[2:]
    )
    assert header[1:] == ["Co", "Ni", "balance", "total"]
    assert row[1:] == pytest.approx([10 * cobalt, 10 * nickel, 1000 - 10 * (cobalt + nickel), 1000])


def test_a_sum_of_unlike_units_is_refused():
    text = table("flour (kg),water (g),volume / 0.4,300,5 / 0.5,310,6 / 0.45,350,7")
    assert "cannot add" in refusal("suggest", "--maximize", "volume", "--total", 1000, stdin=text)


def test_the_charge_counts_atoms():
    quartz = [{"ingredients": {"Si": 46.74, "O": 53.26}, "unit": unit} for unit in ("wt%", "at%")]
    by_weight, by_atoms = (r["properties"]["charge"] for r in burgerctl("annotate", stdin=quartz).records)
    assert by_weight == 0
    assert by_atoms > 0


def test_the_spellings_of_a_compound_are_no_distance_apart():
    Path("known.jsonl").write_bytes(
        burgerctl("convert", "--formula", "f", stdin=table("f / CdTe / Cd2Te")).out
    )
    spellings = burgerctl("convert", "--formula", "f", stdin=table("f / CdTe / Cd0.5Te0.5 / Cd2Te2")).records
    by_weight = {"ingredients": {"Cd": 46.84, "Te": 53.16}, "unit": "wt%"}
    records = [record | {"properties": {"gap": 1.5}} for record in (*spellings, by_weight)]
    annotated = burgerctl("annotate", "--reference", "known.jsonl", stdin=records).records
    assert [record["properties"]["distance"] for record in annotated] == pytest.approx([0] * 4, abs=1e-3)
    assert len(burgerctl("rank", "--by", "gap", "--distinct", "amounts", stdin=records).records) == 1
    comparison = burgerctl("stats", "--json", "--reference", "known.jsonl", stdin=records).json["comparison"]
    assert comparison["near_copy_rate"] == 1


def test_ranking_compares_amounts_in_one_unit():
    records = [{"ingredients": {"a": 500, "b": 1}, "unit": "g"}, {"ingredients": {"a": 2}, "unit": "kg"}]
    assert burgerctl("rank", "--by", "a", "--top", 1, stdin=records).recipes == [{"a": 2000}]
