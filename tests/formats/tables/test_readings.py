"""Whole tables through `convert`: what they are read as, and what is said about it."""

import gzip
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from burgerctl.data import limits
from tests.driver import burgerctl, refusal


def convert(table, flags=""):
    return burgerctl("convert", *shlex.split(flags), stdin=table.replace(" / ", "\n"))


def refused(table, flags=""):
    return refusal("convert", *shlex.split(flags), stdin=table.replace(" / ", "\n"))


def csv(header, rows):
    return "\n".join([header, *(",".join(f"{x:.6g}" for x in row) for row in rows)])


LONG = "--long r,i,a"


@pytest.mark.parametrize(
    ("table", "flags", "recipes", "said"),
    [
        (
            "Fe,Cr / Bal.,18 / 20,rem",
            "",
            [{"Fe": 82, "Cr": 18}, {"Fe": 20, "Cr": 80}],
            "2 cells: the balance",
        ),
        ("C,Cr / 0.5,17.5", "--balance Fe", [{"Fe": 82, "C": 0.5, "Cr": 17.5}], "Fe added as the balance"),
        ("Fe,C / ,0.2 / 99,0.5", "--balance fe", [{"Fe": 99.8, "C": 0.2}, {"Fe": 99, "C": 0.5}], "Fe added"),
        ("a,b / bal,0.2 / 0.7,0.3", "", [{"a": 0.8, "b": 0.2}, {"a": 0.7, "b": 0.3}], "balance"),
        ("a,b / 0.1,0.2", "--balance c", [{"c": 99.7, "a": 0.1, "b": 0.2}], "--balance NAME=1"),
        ("a (g),b (g) / 10,20", "--short-names --balance c=50", [{"c": 20, "a": 10, "b": 20}], "balance"),
        (
            "a,b,c / 1-2,<1,tr / 3-5,2,1",
            "",
            [{"a": 1.5, "b": 0.5}, {"a": 4, "b": 2, "c": 1}],
            "2 cells: a range",
        ),
        ("a;b / 1,5-2,5;<0,01", "", [{"a": 2, "b": 0.005}], "1 cell: below a limit"),
        ("a,b / 1,-999.0 / 2,?", "--missing -999 --missing ?", [{"a": 1}, {"a": 2}], "2 cells: marked"),
        ("batch,a,b / 1-2,5,6 / 1-3,7,8", "", [{"a": 5, "b": 6}, {"a": 7, "b": 8}], "batch (text)"),
        ("r,i,a / x,s,0.1 / x,t,1 / x,S,0.2", LONG, [{"s": 0.3, "t": 1}], "twice in a recipe, summed"),
        ("r,i,a / ｘ,s,1 / X.,t,2", LONG, [{"s": 1, "t": 2}], "spelt in another way"),
        ("r,i,a / x,s,1 / x,t,n/a", LONG, [{"s": 1}], "a name without an amount"),
        ("r,i,a / x,s,1 / x,Total,1", LONG, [{"s": 1}], "total or other summary"),
        (
            "r,i,a,Unit / x,s,1,kg / x,t,5,g / x,u,6,G",
            LONG,
            [{"s": 1000, "t": 5, "u": 6}],
            "--unit names another",
        ),
        ("r,i,a,how / x,s,1,lb / x,t,8,oz", LONG + " --unit oz", [{"s": 16, "t": 8}], "from lb to oz"),
        ("r,i,a / x,s,1 oz / x,t,1 tbsp", LONG + " --unit tsp", [{"s": 6, "t": 3}], "US fluid ounces"),
        ("r,i,a / x,s,5 g / x,egg,2", LONG, [{"s": 5, "egg": 2}], "1 cell: no unit"),
        ("a (kg),b (g) / 1,5", "", [{"a (kg)": 1, "b (g)": 5}], "`convert --unit kg` converts"),
        ("a (kg),b (g) / 3,1000", "--total 4", [{"a (kg)": 3, "b": 1}], "from g to kg"),
        ("C wt%,B ppm / 1,50", "--short-names --unit %", [{"C": 1, "B": 0.005}], "from ppm"),
        ("a (g),b (ml) / 1,5", "--short-names", [{"a (g)": 1, "b (ml)": 5}], "mixed units"),
        ("a (g),b (g) / 1,3", "--short-names --total 100 --unit %", [{"a": 25, "b": 75}], ""),
        ("a (x),a (y),b (z) / 1,2,3", "--short-names", [{"a (x)": 1, "a (y)": 2, "b": 3}], ""),
        ("name,a,b / ,(kg),[g] / x,1,5", "--unit g", [{"a": 1000, "b": 5}], "row 2 holds the units"),
        (
            "Mix,Parts (g),,Oil (kg) / ,a,b,c / x,1,2,3",
            "--unit g",
            [{"a": 1, "b": 2, "c": 3000}],
            "rows 1 and 2",
        ),
        (",Dough,,Top, / name,a,b,a,c / x,1,2,3,4", "", [{"Dough a": 1, "b": 2, "Top a": 3, "c": 4}], ""),
        (
            "n,a,b / x,1,5 / y,3,2 / z,4,4 / Summe,8,11",
            "",
            [{"a": 1, "b": 5}, {"a": 3, "b": 2}, {"a": 4, "b": 4}],
            "row 5",
        ),
        ("n,a,b / max,1,5 / Mean:,1,5 / SD,0.1,0.1", "", [{"a": 1, "b": 5}], "2 rows: a total"),
        ("i2,i1,q1,q2,unit1,unit2 / Na,K,1,2,kg,g", "--pairs i?,q* --unit g", [{"K": 1000, "Na": 2}], ""),
        ("s,v,t,w / a,1,b;c,2;3", "--pairs s,v --pairs t,w", [{"a": 1, "b": 2, "c": 3}], ""),
        ("g;x / 70,5SiO2-29,5CaO;1", "--mixture g", [{"SiO2": 70.5, "CaO": 29.5}], ""),
        (
            "f / (Li2O)30(SiO2)70",
            "--formula f",
            [{"Li": 0.6, "O": 1.7, "Si": 0.7}],
            "--mixture",
        ),
        ("f / Ti-6Al / TiAl", "--formula f", [{"Ti": 89.828, "Al": 10.172}, {"Ti": 1, "Al": 1}], "to atoms"),
        ("1,2,9", "--no-header --ingredients 1..2=Ni,Fe", [{"Ni": 1, "Fe": 2}], "not asked for"),
        ("a,b,c,d / 1,2,x,4", "--ingredients a..d --ignore b", [{"a": 1, "d": 4}], "c (text)"),
        ('[{"a": 1, "b": null}, {"a": 2, "b": "3"}]', "", [{"a": 1}, {"a": 2, "b": 3}], ""),
    ],
)
def test_a_table_is_read_and_each_bold_reading_is_said(table, flags, recipes, said):
    result = convert(table, flags)
    assert result.recipes == recipes
    assert said in result.err


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        ("a,b / bal,bal / 1,2", "", "two ingredients are the balance"),
        ("a,b,hv / bal,18,300", "", "leaves no balance of 100"),
        ("a (g),b (g) / bal,18", "", "--balance NAME=X"),
        ("a,b / 1,>99 / 1,2", "", "no upper end"),
        ("a,b / 1,#DIV/0! / 1,#REF!", "", "spreadsheet's error"),
        ("a (g),b (cup) / 1,2", "--unit g", "no density is guessed"),
        ("r,i,a,unit / x,s,1,g / x,t,2,cup", LONG + " --unit g", "'2' cup is not a number of g"),
        ("r,i,a / x,s,1 g / x,t,2 slices", LONG, "'2 slices' is not a number of g"),
        (
            "r,i,a / x,s,1 g / x,t,9 g / x,u,2 oz / y,v,1 ml",
            LONG + " --unit ml",
            "'2 oz' is not a number of ml",
        ),
        ("r,i,a,t / x,s,1,hot / x,u,1,cold", LONG + " --setting t", "'cold' differs"),
        ("p1,p2,q1 / a,b,1", "--pairs p*,q*", "no partner for 'p2'"),
        ("p,q / ,5", "--pairs p,q", "an amount has no name"),
        ("Co,CO / 1,2", "", "--keep-case"),
        ("a,b,c / 1,2,3", "--ingredients c..a", "comes before"),
        ("a,b,c / 1,2,3", "--property 'z*'", "no column matches"),
        ("a,b,c / 1,2,3", "--property b..c=x", "as many names"),
        ("a,b,c / 1,2,3", "--property b --setting b", "named by both"),
        ('[{"ingredients": {"a": 1}}, {"ingredients": {"a": -1}}]', "", "record 2"),
    ],
)
def test_what_would_take_a_guess_is_refused(table, flags, cause):
    assert cause in refused(table, flags)


def test_the_report_shows_each_column_with_its_role_and_range():
    result = convert(
        "name,a (g),route,hv,x / p,1,cast,300,q / r,2.5,rolled,,s",
        "--short-names --setting route --property hv",
    )
    assert [" ".join(line.split()) for line in result.err.splitlines()[1:7]] == [
        "column taken for range since it",
        "1 name each recipe's name",
        "2 a (g) ingredient a 1 to 2.5 stands among the inputs",
        "3 route setting cast, rolled is named by --setting",
        "4 hv property 300 is named by --property",
        "5 x left out: text",
    ]


RNG = np.random.default_rng(0)
SHARES, OTHERS = RNG.dirichlet([2, 2, 2], 30), RNG.uniform(1, 9, (30, 3)).round(2)


@pytest.mark.parametrize(
    ("table", "ingredients"),
    [
        ("a,b,x (MPa),Temp (C) / 1,2,3,-4", "ab"),
        ("a,b,x / 1,2,3 MPa / 2,2,5 MPa", "ab"),
        ("a,b,x / ,,°C / 1,2,3", "ab"),
        (
            csv(
                "x,a,b,y,c,z",
                np.c_[OTHERS[:, 0], 100 * SHARES[:, :2], OTHERS[:, 1], 100 * SHARES[:, 2], OTHERS[:, 2]],
            ),
            "abc",
        ),
        (csv("a,b,c,x", np.c_[SHARES.round(2), OTHERS[:, 0] / 10]), "abc"),
    ],
)
def test_firm_evidence_makes_a_property_wherever_the_table_is_given(table, ingredients):
    result = convert(table, "--quiet")
    assert "".join(result.recipes[0]) == ingredients
    straight = burgerctl("stats", "--json", "--quiet", stdin=table.replace(" / ", "\n"))
    assert sorted(straight.json["ingredients"]) == list(ingredients)
    assert straight.err == result.err


A, B, C = OTHERS.T


@pytest.mark.parametrize(
    ("last", "values", "evidence", "flag"),
    [
        ("x y", B + C, "is the sum of 'b', 'c'", "--ignore 'x y'"),
        ("a/b", (A / B).round(2), "is named like a ratio", "--ignore a/b"),
        ("x", A[::-1] - 2, "has negative values", "--property x"),
        ("hardness", A[::-1], "is named like a measurement", "--property hardness"),
    ],
)
def test_a_suspect_stays_an_ingredient_and_the_printed_flag_mends_it(last, values, evidence, flag):
    table = csv(f"a,b,c,{last}", np.c_[OTHERS, values])
    result = convert(table, "--skip-bad")
    assert last in result.recipes[0]
    assert result.err.count("yet is read as an ingredient") == 1
    assert f"{last!r} {evidence}" in result.err
    assert f"`convert {flag}`" in result.err
    assert "warning" not in convert(table, flag).err


@pytest.mark.parametrize(
    ("header", "rows", "warned"),
    [
        ("a,b,c", OTHERS, False),
        ("a,b,c,trace", np.c_[99.9 * SHARES + RNG.normal(0, 0.1, (30, 3)), OTHERS[:, 0] / 100], False),
        ("rubber,a,b,c", np.c_[np.full(30, 100), OTHERS], False),
        ("Fe,Co,Tm", OTHERS, False),
        ("white,rye,spelt,water", np.c_[100 * SHARES, 60 + A], True),
    ],
)
def test_true_ingredients_stay_ingredients(header, rows, warned):
    result = convert(csv(header, rows))
    assert ",".join(result.recipes[0]) == header
    assert ("warning" in result.err) == warned


SHEET = 'id,"a, fine (g)",b (g),Route,Age (day),x: y #1,notes / 7,1,2,cast,28,-,fine / 8,3,4,Cast,7,5,dry'


def test_a_drafted_file_of_columns_repeats_the_reading_and_flags_add_to_it():
    first = convert(SHEET, "--short-names --setting Route --write-columns c.yaml")
    draft = Path("c.yaml").read_text()
    assert '"Age (day)=Age"  # it is named like a setting, and filled in like one; if you choose it' in draft
    assert convert(SHEET, "--columns c.yaml").records == first.records
    assert convert(SHEET, "--columns c.yaml --setting Age --unit mg").records[1] == {
        "id": 8,
        "ingredients": {"a, fine": 3000, "b": 4000, "x: y #1": 5},
        "settings": {"Route": "cast", "Age": 7},
        "unit": "mg",
    }
    grown = SHEET.replace(" / ", ",9 / ").replace("notes,9", "notes,new") + ",9"
    assert "new (not in the file of columns)" in convert(grown, "--columns c.yaml --quiet").err
    assert "exists" in refused(SHEET, "--write-columns c.yaml")
    assert Path("c.yaml").read_text() == draft


def test_a_file_of_columns_as_people_write_it():
    Path("c.yaml").write_bytes(
        "Ingredients: 2..3\r\nshort-names: yes\r\nsetting: {Age: days}\r\n".encode("utf-16")
    )
    assert convert(SHEET, "--columns c.yaml").records[0]["settings"] == {"days": 28}
    Path("c.yaml").write_text("setings: [a]")
    assert "line 1: unknown key 'setings'; did you mean 'settings'" in refused(SHEET, "--columns c.yaml")


def test_gzip_of_any_format_and_its_limit(monkeypatch):
    records = [{"ingredients": {"a": 1, "b": 2}}]
    for form in ("jsonl", "csv", "safetensors"):
        packed = gzip.compress(burgerctl("convert", "--to", form, stdin=records).out)
        assert burgerctl("convert", stdin=packed).records == records
    assert "truncated" in refusal("convert", stdin=packed[:-9])
    monkeypatch.setattr(limits, "GZIP_BYTES", 1 << 20)
    assert "limit" in refusal("convert", stdin=gzip.compress(b"a,b\n" + b"1,2\n" * 300_000))


def test_an_array_may_be_one_line_longer_than_a_record_may(monkeypatch):
    records = [{"ingredients": {"a": 1}, "note": "x" * 1000}] * 5000
    assert burgerctl("convert", stdin=json.dumps(records).encode("utf-16")).records == records
    monkeypatch.setattr(limits, "JSON_ARRAY_BYTES", 1 << 20)
    assert "limit" in refusal("convert", stdin=json.dumps(records))


def test_rows_far_apart_in_a_table_are_assembled_together():
    rows = [f"{10 + row % 50},20,{70 - row % 50},{2 + row % 7 / 10}" for row in range(9000)]
    table = "\n".join(["a,b,c,haze", "30,20,50,<LOD", *rows, "45,n/a,50,0.5"])
    first, *_, last = burgerctl("convert", "--property", "haze", stdin=table).records
    assert first["properties"] == {"haze": 0.25}
    assert last["ingredients"] == {"a": 45, "b": 5, "c": 50}
