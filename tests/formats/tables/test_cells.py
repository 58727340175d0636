"""What cells and headers say: known answers, and seeded properties of each parser."""

import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.errors import BurgerctlError
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.formats.tables.cells.mixture import parse_lists, parse_mixture
from burgerctl.formats.tables.cells.numbers import read_cell
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.selection import find_pairs, select
from burgerctl.formats.units import factor, unit_named
from tests.damage import EDITS, damaged


@pytest.mark.parametrize(
    ("cell", "value", "unit", "interpretation"),
    [
        ("17-19", 18, None, "range"),
        ("8.0 – 10.0 g", 9, "g", "range"),
        ("-20 to -10", -15, None, "range"),
        ("1e-3-3e-3", 0.002, None, "range"),
        ("20 ± 0.5", 20, None, "spread"),
        ("20+/-5%", 20, None, "spread"),
        ("<0.005", 0.0025, None, "limit"),
        ("0.03 max", 0.015, None, "limit"),
        ("~5", 5, None, "about"),
        ("2.5×10⁻³", 0.0025, None, None),
        ("1 1/2 oz", 1.5, "oz", None),
        ("1-1/2 Cups", 1.5, "cup", None),
        ("1½ fl. oz.", 1.5, "fl oz", None),
        ("½ cup", 0.5, "cup", None),
        ("1 lb 4 oz", 1.25, "lb", None),
        ("2 oz white", 2, "oz", "words"),
        ("3 wt.%", 3, "wt%", None),
        ("2 slices", 2, "slices", None),
        ("Bal.", math.nan, None, "balance"),
        ("n.d.", math.nan, None, "trace"),
    ],
)
def test_a_cell(cell, value, unit, interpretation):
    parsed = read_cell(cell, ".")
    assert parsed.value == pytest.approx(value, nan_ok=True)
    assert (parsed.unit and parsed.unit.symbol) == unit
    assert (parsed.interpretation and parsed.interpretation.name) == interpretation


@pytest.mark.parametrize(
    "cell",
    [">99", "10-5", "17/19", "2020-01-02", "2 cups (250 g)", "1 g per l of 5", "1 kg-2 g", "#REF!", "1;2"],
)
def test_what_has_no_one_value_is_not_read(cell):
    assert read_cell(cell, ".") is None


@given(
    st.integers(0, 10**6),
    st.integers(0, 10**6),
    st.sampled_from(["-", " – ", " to ", "~"]),
    st.sampled_from(".,"),
)
def test_a_range_is_its_middle(low, width, dash, mark):
    cell = f"{low / 100:.2f}{dash}{(low + width) / 100:.2f}".replace(".", mark)
    assert read_cell(cell, mark).value == pytest.approx((low + width / 2) / 100)


@pytest.mark.parametrize(
    ("unit", "target", "ratio"),
    [
        ("oz", "g", 28.349523125),
        ("LBS", "kg", 0.45359237),
        ("cup", "ml", 236.5882365),
        ("tbsp", "tsp", 3),
        ("fl oz", "mL", 29.5735295625),
        ("ppm", "wt%", 1e-4),
        ("g/kg", "%", 0.1),
        ("lb/yd³", "kg m-3", 0.45359237 / 0.9144**3),
        ("mM", "mol/L", 1e-3),
        ("cup", "g", None),
        ("at%", "wt%", None),
        ("pinch", "g", None),
        ("Mg", "g", None),
    ],
)
def test_units_by_their_definitions(unit, target, ratio):
    assert factor(unit_named(unit), unit_named(target)) == (ratio and pytest.approx(ratio, rel=1e-12))


@pytest.mark.parametrize(
    ("header", "short", "unit", "measured"),
    [
        ("Cement (component 1)(kg in a m^3 mixture)", "Cement", None, False),
        ("strength(MPa, megapascals)", "strength", None, True),
        ("Strength_MPa", "Strength", None, True),
        ("Strength （MPa）", "Strength", None, True),
        ("gap/mm -8", "gap", None, True),
        ("T/°C", "T", None, True),
        ("Temp (C)", "Temp", None, True),
        ("Density (g/cm3)", "Density", None, True),
        ("k [W/mK]", "k", None, True),
        ("Carbon (C)", "Carbon", None, False),
        ("Magnesium (Mg)", "Magnesium", None, False),
        ("Nylon (PA)", "Nylon", None, False),
        ("Cr wt.%", "Cr", "wt%", False),
        ("flour, g", "flour", "g", False),
        ("NaCl (g/L)", "NaCl", "g/l", False),
        *(
            (name, name, None, False)
            for name in ("Ca(OH)2", "poly(vinyl alcohol)", "cream 30%", "PEG 10 kDa")
        ),
    ],
)
def test_a_header(header, short, unit, measured):
    title = parse_title(header)
    assert title.short == short
    assert (title.unit and title.unit.symbol) == unit
    assert bool(title.measured_in) == measured


@pytest.mark.parametrize(
    ("text", "atoms"),
    [
        ("(Fe72Mo4B24)96Dy4", {"Fe": 69.12, "Mo": 3.84, "B": 23.04, "Dy": 4}),
        ("(CuZr)0.9Al0.1", {"Cu": 0.45, "Zr": 0.45, "Al": 0.1}),
        ("((FeCo)75B25)96Nb4", {"Fe": 36, "Co": 36, "B": 24, "Nb": 4}),
        ("(Fe80B20)90Y8", {"Fe": 72, "B": 18, "Y": 8}),
        ("Ca3(PO4)2", {"Ca": 3, "P": 2, "O": 8}),
        ("(NH4)Cl", {"N": 1, "H": 4, "Cl": 1}),
        ("Al0.5(CoNi)", {"Al": 0.5, "Co": 1, "Ni": 1}),
        ("Zn1Al5e-05Er2", {"Zn": 1, "Al": 5e-5, "Er": 2}),
        ("Sc3N@C80", {"Sc": 3, "N": 1, "C": 80}),
        ("Fe–18Cr–8Ni (wt%)", {"Fe": 74, "Cr": 18, "Ni": 8}),
        ("55Ni-45Ti", {"Ni": 55, "Ti": 45}),
    ],
)
def test_a_formula(text, atoms):
    assert parse_formula(text).atoms == pytest.approx(atoms)


@pytest.mark.parametrize("text", ["Co-Cr-Mo", "Ti-6242", "Fe-60Cr-50Ni", "SiO2-CaO", "Fe1-xCox"])
def test_a_designation_with_a_gap_is_refused(text):
    with pytest.raises(BurgerctlError):
        parse_formula(text)


@given(st.lists(st.integers(1, 99), min_size=2, max_size=4), st.integers(1, 99))
def test_a_bracket_takes_its_share_of_a_hundred(counts, share):
    inner = dict(zip(["Fe", "Co", "Ni", "B"], counts))
    atoms = parse_formula(f"({''.join(f'{e}{n}' for e, n in inner.items())}){share}Y{100 - share}").atoms
    assert atoms == pytest.approx({e: share * n / sum(counts) for e, n in inner.items()} | {"Y": 100 - share})


PARTS = st.dictionaries(
    st.sampled_from(["SiO2", "Er2O3", "Mg", "Ca(OH)2", "Na", "lime"]), st.integers(1, 9999), min_size=1
)


def read(parts):
    return {part.name: read_cell(part.amount, ".").value * part.multiplier for part in parts}


@given(
    PARTS, st.sampled_from(["{1}{0}|-", "{1}{0}|·", "{1} {0}| + ", "{1}% {0}|, ", "{0}: {1}|; ", "{0}={1}|,"])
)
def test_a_mixture_in_every_notation(parts, notation):
    part, between = notation.split("|")
    amounts = {name: count / 100 for name, count in parts.items()}
    assert read(parse_mixture(between.join(part.format(*item) for item in amounts.items()))) == amounts


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("80(0.7Li2S-0.3P2S5)-20LiI", {"Li2S": 56, "P2S5": 24, "LiI": 20}),
        ("50 2,2,4-trimethylpentane + 50 PEG-400", {"2,2,4-trimethylpentane": 50, "PEG-400": 50}),
        ("(Li2O)30(SiO2)70", {"Li2O": 30, "SiO2": 70}),
        ("2 oz gin, 1 1/2 oz lime juice", {"gin": 2, "lime juice": 1.5}),
    ],
)
def test_a_mixture(text, parts):
    assert read(parse_mixture(text)) == pytest.approx(parts)


@pytest.mark.parametrize("text", ["70SiO2-Na2O", "60 SiO2 + Na2O", "xSiO2-(100-x)B2O3", "SiO2:55 PbO:45", ""])
def test_a_part_without_an_amount_is_never_taken_for_a_name(text):
    with pytest.raises(BurgerctlError):
        parse_mixture(text)


@given(PARTS, st.sampled_from([repr, "; ".join, ", ".join, "|".join, ":".join]))
def test_lists_in_every_notation(parts, written):
    amounts = {name: count / 100 for name, count in parts.items()}
    numbers = list(amounts.values()) if written is repr else list(map(str, amounts.values()))
    assert read(parse_lists(written(list(amounts)), written(numbers))) == amounts


def test_one_name_may_hold_commas_and_brackets_but_lists_must_match():
    assert [part[:2] for part in parse_lists("1,2-dichloroethane", "0,5")] == [("1,2-dichloroethane", "0,5")]
    assert read(parse_lists("[Li+].[F-]", "5")) == {"[Li+].[F-]": 5}
    for names, amounts in (("a; b", "1"), ("['a', 'b']", "[1, 2, 3]"), ("['a']", "[1, 2]")):
        with pytest.raises(BurgerctlError, match="one name for each"):
            parse_lists(names, amounts)


HEADER = ["C (wt%)", "Cr", "Co", "CO", "a..b", "x*", "Test 1 [MPa]", "Test 2 [MPa]", "3"]


@pytest.mark.parametrize(
    ("given", "columns"),
    [
        ("C", [0]),
        ("CO", [3]),
        ("C..Co", [0, 1, 2]),
        ("7..", [6, 7, 8]),
        ("a..b", [4]),
        ("x*", [5]),
        ("3", [8]),
        ("test*", [6, 7]),
        ("*[MPa]", [6, 7]),
        ("Test [2-9]*", [7]),
    ],
)
def test_an_exact_header_wins_over_a_range_a_pattern_or_a_number(given, columns):
    assert select(given, HEADER).columns == columns


@pytest.mark.parametrize(
    ("parse", "good"),
    [
        (lambda text: read_cell(text, "."), "1 1/2 - 2.5 fl oz white"),
        (parse_title, "Strength (28 d) [kg/m3]"),
        (unit_named, "wt.% kg m-3"),
        (parse_formula, "[(Fe5Co5)8B2]96Nb4e-1"),
        (parse_formula, "Ti-6Al-4.5V"),
        (parse_mixture, "80(0.7Li2S-0.3P2S5)-20LiI"),
        (parse_mixture, "a: 5; b (3%)"),
        (lambda text: parse_lists(text, text.replace("a", "1")), "['a', 'a']"),
        (lambda text: select(text, HEADER), "C..Co=a,b,c"),
        (lambda text: find_pairs(text, ["a1", "a2", "b1", "b2"]), "a*,b?"),
    ],
)
@given(EDITS)
def test_mistyped_text_is_read_or_refused_and_never_crashes(parse, good, edits):
    assert parse(good)
    with contextlib.suppress(BurgerctlError):
        parse(damaged(good.encode(), edits).decode("latin-1"))
