"""Tables as laboratories keep them: turned, spread over sheets, with additives, and with cased units."""

import csv
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import burgerctl as api
from burgerctl.formats.tables.cells.mixture import parse_mixture
from burgerctl.formats.units import factor, unit_named
from tests.driver import burgerctl, lines, refusal

HEADER = ["name", "resin", "hardener", "strength (MPa)"]
ROWS = [[f"T{i}", 90 - 3 * i, 10 + 3 * i, 40 + 3 * i - i * i % 5] for i in range(8)]
QUICK = "--n", 2, "--seed", 0


def save(name, rows):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return name


def turned(rows):
    return [list(column) for column in zip(*rows)]


def workbook(**sheets):
    book = Workbook()
    book.active.append(["Notes on the method"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("lab.xlsx")
    return "lab.xlsx"


@pytest.fixture
def plain():
    return burgerctl("convert", save("plain.csv", [HEADER, *ROWS])).records


def test_a_banner_above_the_recipes_does_not_name_them(plain):
    name = save("lab.csv", [["Details", "Values"], *turned([["Ingredient", *HEADER[1:]], *ROWS])])
    assert burgerctl("convert", name, "--transpose").records == plain


@pytest.mark.parametrize("corner", ["Ingredient", "", "Trial"])
@pytest.mark.parametrize("flags", [["--transpose"], ["--property", "strength"]])
def test_a_recipe_a_column_reads_as_a_recipe_a_row(plain, corner, flags):
    name = save("lab.csv", [["Series 4"], *turned([[corner, *HEADER[1:]], *ROWS])])
    assert burgerctl("convert", name, *flags).records == plain


NUMBERS, GROUPS = ["No.", 1, 2, 3], ["Phase", "wet", "wet", "tests"]


@pytest.mark.parametrize(
    ("leading", "corner"),
    [
        ([NUMBERS], "Ingredient"),
        ([["", 1, 2, ""]], "Trial"),
        ([GROUPS], "Ingredient"),
        ([["Phase", "A", "", "B"]], "Raw material"),
        ([NUMBERS, GROUPS], "Ingredient"),
    ],
)
@pytest.mark.parametrize("flags", [["--transpose"], ["--property", "strength"]])
def test_columns_that_number_or_group_the_ingredients_are_passed_over(plain, leading, corner, flags):
    name = save("lab.csv", [["Series 4"], *turned([*leading, [corner, *HEADER[1:]], *ROWS])])
    result = burgerctl("convert", name, *flags)
    assert result.records == plain
    assert "groups of the rows: column A" in result.err


def test_a_turned_table_has_units_and_totals_and_its_bad_cells_are_found():
    rows = [["", "unit", 1, 2, "Total"], ["sand", "kg", 1, 2, 3], [], ["lime", "kg", 4, 5, 9]]
    records = burgerctl("convert", save("lab.csv", rows), "--transpose").records
    assert records[1:] == [{"name": "2", "ingredients": {"sand": 2, "lime": 5}, "unit": "kg"}]
    rows[3][3] = "x"
    assert "column D, row 4 (lime)" in refusal("convert", save("lab.csv", rows), "--transpose")


def test_a_column_of_ingredients_is_not_read_as_names_in_silence():
    rows = turned([["Ingredient", *HEADER[1:3]], *(row[:3] for row in ROWS)])
    assert "--transpose" in burgerctl("convert", save("lab.csv", rows), "-q").err


def test_a_recipe_named_like_a_goal_does_not_turn_the_table():
    save("prices.csv", [["ingredient", "cost"], ["resin", 1], ["hardener", 5]])
    name = save("lab.csv", [HEADER, ["low cost", *ROWS[0][1:]], *ROWS[1:]])
    batch = burgerctl("suggest", name, "--minimize", "cost", "--properties", "prices.csv", *QUICK)
    assert set(batch.recipes[0]) == {"resin", "hardener"}


def test_a_batch_is_read_as_it_stands_beside_a_sheet_that_needs_flags():
    name = workbook(week1=turned([HEADER, *ROWS]))
    Path("columns.yaml").write_text("sheet: week*\ntranspose: true\nproperties: [strength]\nfailed: [gel]\n")
    flags = "--columns", "columns.yaml", "--maximize", "strength", *QUICK
    burgerctl("suggest", name, *flags, "-o", "monday.csv")
    rows = list(csv.reader(Path("monday.csv").read_text().splitlines()))
    column = rows[0].index("property:strength")
    rows[1][column], rows[2][column] = "61", "gel"
    burgerctl("convert", save("monday.csv", rows), "--failed", "gel", "-o", "monday.xlsx")
    for batch in ("monday.csv", "monday.xlsx"):
        said = burgerctl("suggest", name, batch, *flags).err
        assert "strength: learned from 9 rows" in said
        assert "success: learned from 10 rows" in said


@pytest.mark.parametrize(
    "flags", [["--sheet=week*"], ["--sheet=WEEK1", "--sheet=3", "--sheet=2"], ["--sheet=*"]]
)
def test_sheets_are_stacked_by_their_headers(plain, flags):
    sums = ["", *(sum(row[column] for row in ROWS[:4]) for column in (1, 2)), ""]
    second = [row[::-1] for row in ([title.upper() for title in HEADER], *ROWS[4:])]
    name = workbook(week1=[HEADER, *ROWS[:4], sums], week2=[["A title"], *second])
    assert burgerctl("convert", name, *flags).records == plain


def test_stacked_sheets_say_where_they_disagree():
    first = [["sand", "lime"], ["kg", "kg"], [1, 2], [3, 5]]
    name = workbook(
        a=first, b=[["lime", "snad"], [1, 2], [3, 7], [2, "x"]], c=[["sand", "lime"], ["g", "g"], [1, 2]]
    )
    said = refusal("convert", name, "--sheet=a", "--sheet=b")
    assert "'snad' (not in 'a')" in said
    assert "sheet 'b', cell B4" in said
    assert "is in 'g' on the sheet 'c'" in refusal("convert", name, "--sheet=a", "--sheet=c")
    assert "no sheet matches" in refusal("convert", name, "--sheet=x*")


def test_rows_with_pending_results_tell_inputs_from_results():
    rows = [["water", "ethanol", "dye", "cure time (h)", "GU", "score"]]
    rows += [
        [0.5 + i / 32, 0.5 - i / 32, 1 + i * i % 7, 2 + 1.5 * i, 60 - i * i % 11, 3 + i % 4] for i in range(9)
    ]
    rows[-1][4:] = rows[-2][4:] = "", ""
    first = burgerctl("convert", save("lab.csv", rows), "--property", "score").records[0]
    assert list(first["ingredients"]) == ["water", "ethanol", "dye"]
    assert "GU" in first["properties"]
    for record in burgerctl("suggest", "lab.csv", "--maximize", "score", *QUICK).records:
        assert record["ingredients"]["water"] + record["ingredients"]["ethanol"] == pytest.approx(1, abs=1e-3)
        assert list(record["settings"]) == ["cure time"]
        assert record["ingredients"]["dye"] > 0
    without_a_sum = [[*row[1:3], *row[4:]] for row in rows]
    first = burgerctl("convert", save("lab.csv", without_a_sum), "--property", "score").records[0]
    assert list(first["properties"]) == ["GU", "score"]


def test_an_ingredient_that_the_new_rows_lack_stays_one():
    rows = [
        ["water", "oil", "gum", "score"],
        *([80 - i, 18, 2 + i, 3 + i % 4] for i in range(6)),
        [81, 19, "", ""],
    ]
    assert "gum" in burgerctl("convert", save("lab.csv", rows), "--property", "score").recipes[0]


def test_a_short_name_finds_a_result_in_records(plain):
    Path("lab.jsonl").write_bytes(lines(plain))
    flags = "--maximize", "strength", "--where", "strength<=70", *QUICK
    assert (
        burgerctl("suggest", "lab.jsonl", *flags).recipes == burgerctl("suggest", "plain.csv", *flags).recipes
    )
    assert list(api.train_property(plain, "model", properties="strength", seed=0)) == ["strength"]
    assert burgerctl("rank", "lab.jsonl", "--by", "strength", "--lowest", "--top", 1).records == plain[:1]


def test_a_near_decision_gets_one_warning_however_many_files_have_it_and_a_clear_one_none():
    header = [*HEADER, "haze (NTU)", "time (h)", "remarks", "route"]
    rows = [[*row, i * i % 7, i % 2, "ok", "ab"[i % 2]] for i, row in enumerate(ROWS)]
    files = save("a.csv", [header, *rows[:4]]), save("b.csv", [header, *rows[4:]])
    said = burgerctl("suggest", *files, "--maximize", "strength", "-q", *QUICK).err
    assert [said.count(text) for text in ("haze", "time (h)", "remarks", "left out: route")] == [0, 0, 0, 1]


def test_mega_and_milli_are_not_one_unit_across_files():
    files = (
        save(f"{i}.csv", [[*HEADER[:3], f"strength ({u})"], *ROWS]) for i, u in enumerate(["MPa", "mPa"])
    )
    assert "another file in 'MPa'" in refusal("suggest", *files, "--maximize", "strength")


@pytest.mark.parametrize(
    ("unit", "target", "expected"),
    [
        ("T", "t", 3),
        ("t", "ml", 4.929),
        ("t", "g", None),
        ("Mg/m3", "kg/m3", 1000),
        ("mg/m3", "kg/m3", 1e-6),
        ("Mg/L", "g/l", 1e-3),
        ("t/m3", "kg/m3", 1000),
        ("kg/t", "%", 0.1),
        ("ML", "l", 1e-3),
        ("at%", "mol%", None),
        ("Slice", "slice", 1),
        ("US gal", "l", 3.785),
        ("imp. gal", "l", 4.546),
        ("UK pints", "ml", 568.3),
        ("cwt", "lb", 100),
        ("long cwt", "lb", 112),
    ],
)
def test_units_convert_as_their_letter_case_and_their_country_say(unit, target, expected):
    assert factor(unit_named(unit), unit_named(target)) == (expected and pytest.approx(expected, rel=1e-3))


@pytest.mark.parametrize(("unit", "target"), [("gal", "l"), ("pint", "ml"), ("oz/cwt", "%")])
def test_a_us_measure_is_named_when_it_is_converted(unit, target):
    assert "the US one" in burgerctl("convert", "--unit", target, "-q", stdin=f"a,b\n1 {unit},2 {unit}\n").err
    records = [{"ingredients": {"a": 1}, "unit": unit}]
    assert "the US one" in burgerctl("convert", "--unit", target, "-q", stdin=records).err


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["MEK", "n-hexane", "2-propanol", "ethyl acetate", "H2O"]), st.integers(1, 999)
        ),
        min_size=2,
        max_size=4,
    ),
    st.sampled_from(["-", "+", " ", "/"]),
)
def test_names_before_their_shares_are_a_mixture(parts, separator):
    text = separator.join(f"{name}_{share / 1000}" for name, share in parts)
    assert [(part.name, float(part.amount)) for part in parse_mixture(text)] == [
        (n, s / 1000) for n, s in parts
    ]


def test_a_share_is_never_taken_for_part_of_a_name():
    assert [part.name for part in parse_mixture("PEG_400_0.3_IPA_0.7")] == ["PEG_400", "IPA"]
    with pytest.raises(api.BurgerctlError, match="not a mixture"):
        parse_mixture("MEK_0.3_2-propanol_0.7")


def test_agribalyse_is_read_with_a_version_in_its_title():
    titles = (
        "Changement climatique",
        "Utilisation du sol",
        "Épuisement des ressources eau",
        "Score unique EF 3.1",
    )
    Path("matching.csv").write_text("ingredient,agribalyse\nbun,7\n")
    table = save(
        "agribalyse.csv", [["Code AGB", "LCI Name", *titles], [7, "Bun", 1, 2, 3, 4], [8, "Pie", 5, 6, 7, 8]]
    )
    (record,) = api.annotate(
        [{"ingredients": {"bun": 500}}], properties=table, matching="matching.csv", likelihood=False
    )
    assert record["properties"]["eco_score"] == 2
