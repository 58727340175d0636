import csv
import io

import pytest

from burgerctl.data import limits
from tests.driver import burgerctl, refusal, rough_calibration

ROWS = [
    ["name", "Crème", "sugar", "property:cost"],
    ["a", 1.5, 20, 3],
    ["b", "", 1200.25, ""],
    ["c", 2, 0, 4.5],
]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
RECORDS = [
    {"name": "a", "ingredients": {"Crème": 1.5, "sugar": 20}, "properties": {"cost": 3}},
    {"name": "b", "ingredients": {"sugar": 1200.25}},
    {"name": "c", "ingredients": {"Crème": 2}, "properties": {"cost": 4.5}},
]
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title": ("My trials,,,\n,,,\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "blanks": CLEAN.replace("b,,", "b,n/a,").replace(",0,", ",-,").encode(),
    "full-width digits": CLEAN.replace("1.5", "１．５").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"').encode(),
}


@pytest.mark.parametrize("kind", SAVED)
def test_files_as_people_save_them(kind):
    assert burgerctl("convert", stdin=SAVED[kind]).records == RECORDS


def test_long_tables_and_names_that_differ_in_case():
    given = "mix,part,kg,mpa\nA,Sand,2,30\nB,sand,3,\nA,lime,1,30\n"
    assert burgerctl(
        "convert", "--long", "mix,part,3", "--property", "mpa=strength", stdin=given
    ).records == [
        {"name": "A", "ingredients": {"Sand": 2, "lime": 1}, "properties": {"strength": 30}},
        {"name": "B", "ingredients": {"Sand": 3}},
    ]


def test_formulas_and_percentages():
    given = "formula,hv\nAl0.25 Co1 Fe1 Ni1,1\nBa0.4K0.6Fe2As2,2\nCa(OH)2,3\nSiO2,4\n"
    assert burgerctl("convert", "--formula", "form", stdin=given).recipes == [
        {"Al": 0.25, "Co": 1, "Fe": 1, "Ni": 1},
        {"Ba": 0.4, "K": 0.6, "Fe": 2, "As": 2},
        {"Ca": 1, "O": 2, "H": 2},
        {"Si": 1, "O": 2},
    ]
    percent = burgerctl("convert", "--formula", 1, "--total", 100, stdin=given).recipes
    assert percent[2:] == [{"Ca": 20, "O": 40, "H": 40}, {"Si": 33.33, "O": 66.67}]


def test_it_says_what_it_took_and_an_index_is_no_ingredient():
    given = ",flour,water,notes,Total\n0,5,3,fine,8\n1,6,2,dry,8\n2,7,1,hard,8\n"
    result = burgerctl("convert", stdin=given)
    assert result.recipes[0] == {"flour": 5, "water": 3}
    assert "2 ingredients: flour, water" in result.err
    assert all(f"left out: {reason}" in result.err for reason in ("an index", "text", "a total"))
    assert "warning" not in result.err


@rough_calibration()
def test_columns_by_number_without_a_header_and_the_unit_reaches_the_model():
    flags = "--no-header --rename 1=a --rename 2=b --ignore 3 --unit kg"
    result = burgerctl("convert", *flags.split(), stdin="5,7,9\n" * 30)
    assert result.records[0] == {"ingredients": {"a": 5, "b": 7}, "unit": "kg"}
    for command in ("train-mask", "train-score"):
        burgerctl(command, "-o", "m", "--steps", 1, stdin=result.out)
    assert "7 kg" in burgerctl("sample", "--model", "m", "--format", "table").text


def test_bad_cells_are_placed_and_counted_and_can_be_skipped():
    given = "a,b\n1,2\n3,some\n-4,5\n6,7\n8,9\n"
    message = refusal("convert", stdin=given, status=1)
    assert "2 bad rows" in message
    assert "row 3, column 2 (b): 'some'" in message
    result = burgerctl("convert", "--skip-bad", stdin=given)
    assert [recipe["a"] for recipe in result.recipes] == [1, 6, 8]
    assert "skipped 2 bad rows" in result.err


def test_what_is_ambiguous_names_the_flag_that_settles_it():
    given = "a;b\n1,200;3\n2,500;4\n"
    assert "--decimal" in refusal("convert", stdin=given)
    assert [burgerctl("convert", "--decimal", mark, stdin=given).recipes[0]["a"] for mark in ",."] == [
        1.2,
        1200,
    ]
    chinese = "水泥,砂子\n1,2\n".encode("gbk")
    assert "--encoding" in refusal("convert", stdin=chinese)
    assert burgerctl("convert", "--encoding", "gbk", stdin=chinese).recipes == [{"水泥": 1, "砂子": 2}]
    assert "could mean" in refusal("convert", "--ignore", "wa", stdin="water,wax\n1,2\n", status=2)


@pytest.mark.parametrize("form", ["csv", "safetensors"])
def test_formula_like_names_stay_text_and_survive_the_round_trip(form):
    names = ["=1+1", "+x", "-x", "@x", "'=y", "id", 'a,"b"']
    records = [{"name": n, "ingredients": dict.fromkeys(names, 2.5), "properties": {n: -1}} for n in names]
    written = burgerctl("convert", "--to", form, stdin=records).out
    assert burgerctl("convert", stdin=written).records == records
    if form == "csv":
        cells = [cell for row in csv.reader(io.StringIO(written.decode())) for cell in row]
        assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-1"}


@pytest.mark.parametrize(
    "given",
    [
        '{"ingredients":{"a":1},"x":' + "[" * 100_000,
        '{"ingredients":{"a":1},"x":"' + "y" * limits.LINE_BYTES * 2,
        ",".join(f"c{i}" for i in range(5000)) + "\n" + ",".join(["1.5"] * 5000),
    ],
    ids=["nesting", "line", "ingredients"],
)
def test_input_past_a_limit_is_refused(given):
    assert "limit" in refusal("convert", stdin=given, status=1)


@pytest.mark.parametrize("text", ["a;=1+1", "a|=1+1", 'a";=1+1'])
def test_text_is_quoted_for_a_spreadsheet_that_splits_on_anything(text):
    record = {"name": text, "ingredients": {text: 1, "b": 2}, "settings": {"how": text}}
    quoted = '"' + text.replace('"', '""') + '"'
    table = burgerctl("convert", "--to", "csv", stdin=[record]).text
    assert table == f"name,{quoted},b,setting:how\n{quoted},1,2,{quoted}\n"
    assert burgerctl("convert", stdin=table).records == [record]
    target = {"name": text, "ingredients": ["bun"]}
    assert f"\n{quoted}," in burgerctl("discover", "--format", "csv", stdin=[target]).text
