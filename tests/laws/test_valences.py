"""The textbook's charges of known and of impossible compounds."""

from pathlib import Path

import pytest

from tests.driver import burgerctl

KNOWN = {
    "lower oxidation states": "UO2 V2O3 TiO ReO3 SmS AuCl NbO Cu2O EuO Hg2Cl2 GaSe",
    "higher oxidation states": "OsO4 KMnO4 K2FeO4 XeF4 PrO2 AgF2 NaBiO3",
    "mixed valences": "Fe3O4 BaBiO3 Pb3O4 U3O8 YBa2Cu3O6.9 LaFeAsO0.89F0.11",
    "oxyanions": "KClO4 AgBrO3 NaIO4 NaClO Na2S2O3 KNO2 NaH2PO2 CaC2O4 NH4NO3",
    "second anions": "BiOCl La2O2S Li6PS5Cl LaHO NH4Cl KSCN Cs3AuO Sr3SnO CoAsS",
    "peroxides": "BaO2 Na2O2 H2O2 KO2 CsO3",
    "azides": "NaN3 PbN6 BaN2",
    "other polyanions": "CsI3 BaS3 Na2S5 LaS2 ZrSe3",
    "elements and alloys": "O2 Br2 MgB2 Nb3Sn",
}
IMPOSSIBLE = {
    "NaCl2": -1,
    "Rb3Zn2O4": -1,
    "CaF3": -1,
    "AlO3": -3,
    "ZnO3": -4,
    "KClO5": -2,
    "Na3O": 1,
    "KBr2": -1,
    "Li8La3Zr2O12": 1,
    "Li5PS5Cl": -1,
    "NaN2": -5,
}


def charges(formulas, *flags):
    Path("formulas.csv").write_text("\n".join(["formula", *formulas]))
    recipes = burgerctl("convert", "formulas.csv", "--formula", "formula").out
    records = burgerctl("annotate", *flags, stdin=recipes).records
    return {
        formula: record["properties"]["charge"] for formula, record in zip(formulas, records, strict=True)
    }


@pytest.mark.parametrize("kind", KNOWN)
def test_known_compounds_are_neutral(kind):
    formulas = KNOWN[kind].split()
    assert charges(formulas) == dict.fromkeys(formulas, 0)


def test_impossible_compounds_keep_their_charge():
    assert charges(list(IMPOSSIBLE)) == IMPOSSIBLE


def test_a_known_compound_is_neutral_under_a_table_that_has_none_like_it(salt):
    found = charges(["Na2O2", "CaO2", "NaF2"], "--model", salt, "--no-likelihood")
    assert found == {"Na2O2": 0, "CaO2": 0, "NaF2": -1}
