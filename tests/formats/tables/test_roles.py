"""The decision on the columns' roles, on sheets whose words say nothing."""

import csv
import logging
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook, load_workbook

import burgerctl as api
from burgerctl.data.experiments import State
from burgerctl.data.schema import Role
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.tables.columns.evidence import depends_on
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from burgerctl.prediction.measurements import success_of
from burgerctl.prediction.screening import screened
from tests import corpora
from tests.corpora import COATING
from tests.driver import ROOT, burgerctl, refusal

MIXES, _ = corpora.coatings()
STRENGTH = (corpora.coating_strength(MIXES) + np.random.default_rng(0).standard_normal(len(MIXES))).round(2)
PARTS = dict(zip(COATING, MIXES.T))
ROWS = np.arange(len(MIXES))


def save(columns, path="lab.csv"):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows(
            [columns, *zip(*(np.asarray(cells).tolist() for cells in columns.values()))]
        )
    return path


def read(*files, goals=("strength",), clauses=(), **choices):
    implied = ImpliedRoles(goals=tuple(goals), clauses=tuple(clauses))
    return read_lab_data(
        [save(f) if isinstance(f, dict) else f for f in files], Layout(**choices, implied=implied)
    )


def roles(table):
    return tuple(table.schema.names(role) for role in (Role.ingredient, Role.setting, Role.result))


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def random_sheet(rng):
    """Bookkeeping, inputs and results under made-up words. Gives them, the ingredients and the goal."""
    words = iter("".join(rng.choice(list("bdfgklmnprstvz"), 6)) for _ in range(99))
    rows, width = int(rng.integers(12, 40)), int(rng.integers(3, 8))
    x = (rng.uniform(1, 3, (rows, width)) * np.exp(rng.uniform(0, 4, width))).round(1)
    has_sum, has_unit = rng.random(2) < 0.4
    if has_sum:
        x = (100 * x / x.sum(1, keepdims=True)).round(1)
    ingredients = [next(words) + (" (g)" if has_unit else "") for _ in range(width)]
    bookkeeping = [np.arange(rows) + 1, rng.permutation(rows) + 1, np.arange(rows) * 3 // rows + 1]
    columns = {next(words): cells for cells in bookkeeping if rng.random() < 0.4} | dict(
        zip(ingredients, x.T)
    )
    results = [next(words) for _ in range(rng.integers(1, 5))]
    goal = results[rng.integers(len(results)) if has_sum or has_unit else 0]
    for name in results:
        signal = (x - x.mean(0)) / x.std(0) @ rng.normal(0, 1, width)
        title = f"{name}_{next(words)}" if name == goal and rng.random() < 0.2 else name
        columns[title] = ((14 + signal + rng.normal(0, 0.5, rows)) * rng.uniform(0.5, 6)).round(2)
    return columns, ingredients, goal


def test_random_sheets_are_read_rightly_and_in_silence_or_else_refused(caplog):
    refused = 0
    for seed in range(100):
        columns, ingredients, goal = random_sheet(np.random.default_rng(seed))
        try:
            found, settings, results = roles(read(columns, goals=[goal]))
        except api.UsageError:
            refused += 1
            continue
        assert found == ingredients, seed
        assert not settings, seed
        assert goal in results, seed
    assert refused <= 3
    assert not warnings(caplog)


def test_the_readme_s_sheet_needs_no_warning_and_a_goal_in_its_sum_goes_in(caplog):
    caplog.set_level(logging.INFO, "burgerctl")
    table = read(ROOT / "recipes/patties.csv", goals=["juiciness", "coconut oil"], clauses=["firmness>=15"])
    ingredients, settings, results = roles(table)
    assert "coconut oil" in ingredients
    assert settings == ["grill time"]
    assert results == ["firmness", "juiciness"]
    assert table.schema.units == {"grill time": "min", "firmness": "N"}
    assert not warnings(caplog)
    assert (
        "the goal 'coconut oil' is read as an ingredient, since it is among the columns that sum"
        in caplog.text
    )


FREE = {name: np.random.default_rng(k).uniform(5, 50, len(MIXES)).round(1) for k, name in enumerate("pqrs")}
LINEAR = (FREE["p"] - 2 * FREE["q"] + FREE["r"] + 200 + STRENGTH / 10).round(2)
SCORES = np.where(
    np.random.default_rng(1).random((len(MIXES), 5)) < 0.3,
    np.nan,
    (STRENGTH[:, None] + np.arange(5) * ROWS[:, None] % 7).round(),
)


@pytest.mark.parametrize(
    ("columns", "goals", "expected"),
    [
        ({"strength": LINEAR} | FREE, ["strength"], ("p q r s", "", "strength")),
        (FREE | {"strength": LINEAR}, ["strength", "p"], ("p q r s", "", "strength")),
        (FREE | {"Yield_measured": LINEAR, "t": STRENGTH}, ["yield"], ("p q r s", "", "yield t")),
        ({"Runde": ROWS // 7 + 1, "Nr": ROWS + 1} | FREE | {"y": LINEAR}, ["y"], ("p q r s", "", "y")),
        (FREE | {"week": ROWS % 3 + 11, "y": LINEAR}, ["y"], ("p q r s", "", "y")),
        (
            PARTS | {f"{n} (g)": 7.5 * x for n, x in PARTS.items()} | {"y": STRENGTH},
            ["y"],
            (" ".join(COATING), "", "y"),
        ),
        (
            FREE | {f"pH{7 + k}": 1 * (k == ROWS % 3) for k in range(3)} | {"y": LINEAR},
            ["y"],
            ("p q r s", "pH", "y"),
        ),
        (
            {"gloss_read": LINEAR} | dict(zip(["resin_pct", "amine_M", "wax_pct", "urea_M"], FREE.values())),
            ["gloss"],
            ("resin_pct amine_M wax_pct urea_M", "", "gloss"),
        ),
        (
            {"Pos": ROWS % 10 + 1, "Plate": ROWS // 10 + 1, "y": LINEAR} | FREE,
            ["y"],
            ("p q r s", "", "y"),
        ),
        (
            FREE
            | {f"T{k}": np.where(x == x, x, "") for k, x in enumerate(SCORES.T)}
            | {"y": np.nanmean(SCORES, 1).round(2)},
            ["y"],
            ("p q r s", "", "T0 T1 T2 T3 T4 y"),
        ),
    ],
    ids=[
        "results first",
        "a goal that goes in",
        "a word",
        "bookkeeping",
        "weeks",
        "copies",
        "indicators",
        "unknown units",
        "wells, then results",
        "tasters",
    ],
)
def test_structure_decides(columns, goals, expected):
    assert roles(read(columns, goals=goals)) == tuple(names.split() for names in expected)


def test_the_factors_of_a_goal_are_results():
    columns = FREE | {"u": STRENGTH, "v": LINEAR, "y": (STRENGTH * LINEAR).round(1)}
    assert roles(read(columns, goals=["y"])) == (list("pqrs"), [], list("uvy"))


IN_GRAMS = {f"{name} (g/L)": values for name, values in FREE.items()}
DESIGN = {"p": 10 + 10 * (ROWS % 3), "q": 50 + 25 * (ROWS // 3 % 3), "r": 2 + 2 * (ROWS // 14)}
AMBIGUOUS = {
    "a result in the amounts' unit": (
        IN_GRAMS | {"y": LINEAR, "crop (g/L)": STRENGTH.round(1)},
        "crop (g/L)",
    ),
    "a result before the goal": (FREE | {"v's": LINEAR, "y": STRENGTH}, "v's"),
    "an early goal": ({"x": LINEAR} | FREE | {"y": STRENGTH}, "x"),
    "runs with gaps": ({"Lauf": np.cumsum(1 + ROWS % 5)} | FREE | {"y": LINEAR}, "Lauf"),
    "repeated codes": ({"Los": 501 + ROWS // 2} | FREE | {"y": LINEAR}, "Los"),
    "a subtotal": ({"pq": (FREE["p"] + FREE["q"]).round(1)} | FREE | {"y": LINEAR}, "pq"),
    "a code without a unit": ({"Herkunft": ROWS * ROWS % 3} | IN_GRAMS | {"y": LINEAR}, "Herkunft"),
    "a result beside a design": (DESIGN | {"DT": FREE["p"].round(), "y": STRENGTH}, "DT"),
    "a result among elements": (
        dict(zip(["Cr", "Ni", "Mo", "Mn"], FREE.values())) | {"RA": STRENGTH.round(1), "y": LINEAR},
        "RA",
    ),
    "water on top": (PARTS | {"water": FREE["p"], "y": STRENGTH}, "water"),
}


@pytest.mark.parametrize("kind", AMBIGUOUS)
def test_an_ambiguous_column_is_named_and_each_printed_flag_settles_it(kind, caplog):
    columns, title = AMBIGUOUS[kind]
    goals = ["y", "x"] if "x" in columns else ["y"]
    with pytest.raises(api.UsageError, match=re.escape(title)) as raised:
        read(columns, goals=goals)
    ways = dict(re.findall(r"if it is ([a-z ]+): +(--.*)", str(raised.value)))
    assert {"an ingredient", "a result"} <= ways.keys()
    others = [name for name in columns if name not in (title, "y")]
    fields = {"--ingredients": "ingredients", "--property": "properties", "--setting": "settings"}
    for role, flags in ways.items():
        flag, value = shlex.split(flags)
        ingredients, _, results = roles(read(columns, goals=goals, **{fields.get(flag, "ignore"): (value,)}))
        assert set(ingredients) == {*others, *([title] if role == "an ingredient" else [])}
        assert "y" in results
    assert not any(title in text for text in warnings(caplog))


@pytest.mark.parametrize(
    "command",
    [
        ["suggest", "--maximize", "y"],
        ["review", "--maximize", "y"],
        ["backtest", "--maximize", "y"],
        ["train-property", "--property", "y", "-o", "model"],
        ["train", "--property", "y", "-o", "model"],
    ],
    ids=lambda command: command[0],
)
def test_a_command_that_learns_stops_where_convert_warns(command):
    sheet = save(AMBIGUOUS["a result before the goal"][0])
    assert "has more digits" in refusal(*command, sheet, status=2)
    assert "has more digits" in burgerctl("convert", sheet, "--property", "y", "--quiet").err


@pytest.mark.usefixtures("light_policy")
def test_a_goal_without_a_column_stops_and_each_printed_flag_settles_it():
    command = "suggest", save(FREE | {"GU": STRENGTH.round(1)}), "--n", 1, "--seed", 1
    said = refusal(*command, "--maximize", "gloss", status=2)
    assert "--property GU=gloss" in said
    assert "--maximize property:gloss" in said
    assert (
        "gloss"
        in burgerctl(*command, "--maximize", "gloss", "--property", "GU=gloss").records[0]["predictions"]
    )
    assert "GU" in burgerctl(*command, "--maximize", "property:gloss").recipes[0]


def test_a_panel_s_other_ratings_are_not_weighed_out():
    marks = {name: np.roll(ROWS % 7 + 1, k) for k, name in enumerate(("overall", "aroma", "body"))}
    with pytest.raises(api.BurgerctlError, match="nor a table with columns of amounts"):
        read({"name": [f"s{row}" for row in ROWS]} | marks, goals=["overall"])


def test_numbered_pairs_are_not_learned_as_ingredients():
    parts = {"part1": np.resize(["gin", "rum"], 28), "part2": np.resize(["cola", "soda", "tea"], 28)}
    sheet = save(parts | {"ml of 1": FREE["p"], "ml of 2": FREE["q"], "y": LINEAR})
    assert "--pairs 'part*,ml of *'" in refusal("suggest", sheet, "--maximize", "y", status=2)
    assert roles(read(sheet, goals=["y"], ingredients=("+ml of *",)))[0] == ["ml of 1", "ml of 2"]


def test_an_amount_to_save_stays_an_ingredient_beside_a_bounded_result():
    table = read(FREE | {"strength": LINEAR}, goals=["q"], clauses=["strength>=150"])
    assert roles(table) == (list(FREE), [], ["strength"])


@pytest.mark.parametrize("title", ["dopant (g/L)", "eggs"])
@pytest.mark.parametrize("rows", [4, len(ROWS)])
def test_a_series_of_doses_is_no_counter(title, rows):
    columns = {title: ROWS + 1} | IN_GRAMS | {"y": LINEAR}
    table = read({name: cells[:rows] for name, cells in columns.items()}, goals=["y"])
    assert roles(table)[0] == [title, *IN_GRAMS]


def test_the_first_factor_of_a_design_is_no_block():
    grid = np.array(np.meshgrid([1, 2, 3], [5, 10, 15], [2, 4], indexing="ij")).reshape(3, -1)
    assert roles(read(dict(zip("pqr", grid)) | {"strength": grid.sum(0) + STRENGTH[:18]}))[0] == [
        "p",
        "q",
        "r",
    ]


def test_a_short_file_follows_a_long_one_and_neither_is_read_twice(monkeypatch):
    columns = PARTS | {"gloss": LINEAR, "strength": STRENGTH}
    files = save(columns), save({name: cells[:2] for name, cells in columns.items()}, "week.csv")
    opened = []
    monkeypatch.setattr(
        Path, "open", lambda path, *a, _open=Path.open, **k: opened.append(path.name) or _open(path, *a, **k)
    )
    table = read(*files)
    assert roles(table) == (COATING, [], ["gloss", "strength"])
    assert [name for name in opened if name in files] == list(files)
    assert list(table.origins[-2:]) == ["week.csv, row 2", "week.csv, row 3"]


@pytest.mark.parametrize("command", [["convert"], ["suggest", "--maximize", "stren", "--n", 1, "--seed", 1]])
@pytest.mark.usefixtures("light_policy")
def test_a_flag_means_the_same_in_every_command(command):
    columns = {"batch": ROWS % 2 + 1} | PARTS | {"x": ROWS % 5, "OD early": LINEAR, "stren": STRENGTH}
    flags = "--setting", "1=lot", "--property", "OD*", "--property", "str", "--ignore", 6
    record = burgerctl(*command, save(columns), *flags).records[0]
    assert list(record["ingredients"]) == COATING
    assert list(record["settings"]) == ["lot"]
    assert "did you mean 'OD early'" in refusal(*command, "lab.csv", "--ignore", "OD erly", status=2)


def test_results_are_arrays_with_a_state():
    cells = ["<0.5", ">70", "failed", "", "<LOD", "3", "0.0", *STRENGTH[7:]]
    results = read(PARTS | {"strength": cells}, failed=("0",)).result("strength")
    assert results.values[[0, 1, 4, 5]].tolist() == [0.5, 70, 0.5, 3]
    assert results.sides[:6].tolist() == [-1, 1, 0, 0, -1, 0]
    assert results.states[[0, 2, 3, 6]].tolist() == [State.measured, State.failed, State.empty, State.failed]


def test_not_determined_is_not_measured_and_a_warning_says_how_to_write_not_detected(caplog):
    assert read(PARTS | {"strength": ["n.d.", *STRENGTH[1:]]}).result("strength").states[0] == State.empty
    assert "<LOD" in warnings(caplog)[0]


@pytest.mark.parametrize(
    ("words", "state"), [(["yes", "no"], State.failed), (["passed", "passed"], State.measured)]
)
def test_failed_is_an_answer_only_beside_passed(words, state):
    table = read(PARTS | {"cracked": np.resize(["failed", *words], len(MIXES))}, goals=["cracked"])
    assert table.result("cracked").states[0] == state


def test_a_repeated_placeholder_is_left_out_and_a_wide_range_is_not():
    kept = screened(read(PARTS | {"strength": np.where(ROWS % 4, STRENGTH, 5e6)}), "strength")
    assert kept.values.max() < 100
    assert [suspect.repeats for suspect in kept.distinct_suspects] == [7]
    decades = np.where(ROWS < 2, 1e7, 10 ** np.linspace(1, 6, len(MIXES)))
    assert not any(s.repeats > 1 for s in screened(read(PARTS | {"strength": decades}), "strength").suspects)


@pytest.mark.parametrize("gap", ["n/a", ""])
def test_an_amount_that_was_not_recorded_is_what_the_total_leaves(gap, caplog):
    table = read(PARTS | {"hardener": [gap] * 3 + PARTS["hardener"][3:].tolist(), "strength": STRENGTH})
    assert table.recipes.over(COATING).dense().tolist() == MIXES.tolist()
    assert "hardener in row 2" in warnings(caplog)[0]


def test_a_week_in_grams_joins_those_in_percent(tmp_path):
    grams = {name: 7.5 * x[20:] for name, x in PARTS.items()} | {"strength": STRENGTH[20:]}
    percent = {name: x[:20] for name, x in PARTS.items()} | {"strength": STRENGTH[:20]}
    table = read(percent, save(grams, "grams.csv"))
    assert table.recipes.over(COATING).dense() == pytest.approx(MIXES)
    api.train_property("lab.csv", tmp_path, properties="strength", seed=0)
    in_grams, in_percent = (api.predict(data, model=tmp_path) for data in ("grams.csv", table.recipes[20:]))
    for one, other in zip(in_grams, in_percent, strict=True):
        assert one["predictions"]["strength"] == pytest.approx(other["predictions"]["strength"], rel=1e-3)


def test_a_run_that_has_only_its_cost_is_no_success():
    table = read(
        PARTS
        | {"property:strength": ["failed"] * 4 + [""] * 6 + STRENGTH[10:].tolist(), "property:cost": ROWS}
    )
    assert success_of(table, ["strength", "cost"]).rows.tolist() == [*range(4), *range(10, len(MIXES))]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "old" else "visible"
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def test_a_hidden_sheet_is_read_only_by_its_name():
    book = workbook(new=[["a", "b"], [1, 2]], old=[["a", "b"], [3, 4]])
    for flags in ([], ["--sheet", "*"]):
        result = burgerctl("convert", book, *flags)
        assert result.recipes == [{"a": 1, "b": 2}]
        assert "left out as hidden: the sheet 'old'" in result.err
    assert burgerctl("convert", book, "--sheet", "old").recipes == [{"a": 3, "b": 4}]


def test_a_sheet_does_not_get_another_s_units():
    book = workbook(one=[["a", "b"], ["kg", "g"], [1, 2]], two=[["a", "b"], [300, 4]])
    result = burgerctl("convert", book, "--sheet", "*", "--unit", "g")
    assert result.recipes == [{"a": 1000, "b": 2}, {"a": 300, "b": 4}]
    assert "no unit" in result.err


@pytest.mark.usefixtures("light_policy")
def test_a_row_of_units_may_be_added_to_a_batch():
    command = "suggest", save(PARTS | {"strength": STRENGTH}), "--maximize", "strength", "--seed", 1
    burgerctl(*command, "--n", 3, "-o", "batch.xlsx")
    book = load_workbook("batch.xlsx")
    sheet = book.active
    sheet.insert_rows(2)
    for cell in sheet[1]:
        sheet.cell(
            2, cell.column, "%" if cell.value in COATING else "MPa" if "strength" in cell.value else None
        )
    book.save("batch.xlsx")
    assert len(read("batch.xlsx")) == 3


def test_errors_about_a_frame_speak_of_the_frame(caplog):
    with pytest.raises(api.BurgerctlError, match="columns of the data frame are numbers; name them"):
        api.read(pd.DataFrame(MIXES))
    with pytest.raises(api.BurgerctlError, match=r"mend them\n  row 1, column 2"):
        api.read(pd.DataFrame({"a": [1, 2, 3], "b": [1, -2, 3]}))
    api.read(pd.DataFrame(FREE | {"hardness": STRENGTH.round(1)}))
    assert "properties=['hardness']" in warnings(caplog)[-1]
    assert (
        "hardness"
        in api.read(pd.DataFrame(FREE | {"hardness": STRENGTH}), properties="hard")[0]["properties"]
    )


@pytest.mark.parametrize(
    "command",
    [
        ["suggest", "--maximize", "p1"],
        ["train-property", "-o", "model"],
        ["convert", "--to", "csv"],
        ["stats"],
    ],
)
def test_too_many_properties_are_refused(command):
    record = {"ingredients": {"a": 1}, "properties": {f"p{k}": k for k in range(16_500)}}
    assert "different properties, the limit" in refusal(*command, stdin=[record] * 3)


def test_an_invalid_smiles_beside_a_number_is_named():
    pytest.importorskip("rdkit")
    save({"name": COATING, "smiles": ["CCO", "C1CC", "CCN", "CCC"], "mass": [1, 2, 3, 5]}, "d.csv")
    flags = "--property", "strength", "--descriptors", "d.csv", "-o", "model"
    assert (
        "SMILES of 'hardener' is not valid"
        in burgerctl("train-property", save(PARTS | {"strength": STRENGTH}), *flags).err
    )


def test_columns_on_the_scale_of_a_rating_are_ratings_too():
    rng = np.random.default_rng(0)
    scores = np.array([rng.permutation(np.resize(np.arange(1, 8), 28)) for _ in range(3)]).T
    table = read(PARTS | dict(zip(("mouthfeel", "aroma", "overall"), scores.T)), goals=["overall"])
    assert roles(table) == (list(COATING), [], ["mouthfeel", "aroma", "overall"])


def test_a_factor_outside_the_sum_is_a_setting():
    table = read(
        {"DP": np.resize([200, 50, 100], 28), "pH": np.resize([7, 8.5], 28)} | PARTS | {"strength": STRENGTH}
    )
    assert roles(table) == (list(COATING), ["DP", "pH"], ["strength"])


def test_an_amount_that_two_others_displace_is_no_result_whatever_a_third_does():
    rng = np.random.default_rng(0)
    inputs = np.linalg.qr((x := rng.normal(size=(40, 4))) - x.mean(0))[0]
    inputs, noise = inputs[:, :3], inputs[:, 3]
    assert not depends_on(20 + inputs @ [0.03, -2, -2] + 2 * noise, 20 + inputs)
    assert depends_on(20 + inputs @ [2, -2, -2] + 2 * noise, 20 + inputs)
