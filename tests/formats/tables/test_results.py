"""Results as laboratories write them: failures, limits, words, replicates and errors."""

from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.errors import UsageError
from burgerctl.formats.tables.cells.results import ResultWords, auxiliaries_of, split_limit
from tests.driver import attempt, burgerctl, refusal


def sheet(cells, title="haze", separator=","):
    rows = (separator.join([str(7 + at**2), str(3 + 2 * at), cell]) for at, cell in enumerate(cells))
    return "\n".join([separator.join(["resin", "wax", title]), *rows]) + "\n"


def results(cells, *flags, **options):
    records = burgerctl("convert", "--property", "haze", *flags, stdin=sheet(cells, **options)).records
    return [{key: value for key, value in record.items() if key != "ingredients"} for record in records]


def values(cells, *flags):
    return [
        record.get("properties", {}).get("haze", record.get("failed")) for record in results(cells, *flags)
    ]


def test_failures_and_limits_are_marked_beside_the_numbers():
    assert results(["4", "Failed", "<0.5", ">70", "≥ 80", "0.2 max", "", "<-5"]) == [
        {"properties": {"haze": 4}},
        {"failed": ["haze"]},
        {"properties": {"haze": 0.25}, "censored": {"haze": {"below": 0.5}}},
        {"properties": {"haze": 70}, "censored": {"haze": {"above": 70}}},
        {"properties": {"haze": 80}, "censored": {"haze": {"above": 80}}},
        {"properties": {"haze": 0.1}, "censored": {"haze": {"below": 0.2}}},
        {},
        {"properties": {"haze": -5}, "censored": {"haze": {"below": -5}}},
    ]


def test_a_limit_may_have_a_decimal_comma():
    assert results([">70,5", "3"], separator=";")[0]["censored"] == {"haze": {"above": 70.5}}


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "safetensors"])
def test_the_marks_survive_every_format(suffix):
    first = burgerctl("convert", "--property", "haze", stdin=sheet(["4", "failed", "<0.5", ">70", "<1e-07"]))
    burgerctl("convert", "-o", f"copy.{suffix}", stdin=first.out)
    assert burgerctl("convert", f"copy.{suffix}").records == first.records


def test_a_sheet_in_which_all_failed_survives_as_csv():
    first = burgerctl("convert", "--property", "haze", stdin=sheet(["failed"] * 3))
    again = burgerctl("convert", stdin=burgerctl("convert", "--to", "csv", stdin=first.out).out)
    assert [record["failed"] for record in again.records] == [["haze"]] * 3


def test_other_text_is_an_error_that_names_the_flags():
    for word in ("gelled", "fail"):
        message = refusal("convert", "--property", "haze", stdin=sheet(["4", word, "5"]))
        assert all(part in message for part in ("row 3", word, "--failed", "--missing"))
    flags = "--failed", "GELLED", "--failed", "NA", "--failed", "-1", "--missing", "lost"
    assert values(["4", "gelled", "lost", "NA", "-1"], *flags) == [4, ["haze"], None, ["haze"], ["haze"]]
    assert "both" in refusal("convert", "--failed", "x", "--missing", "X", stdin=sheet("45"))


def test_a_column_with_a_failure_is_no_ingredient():
    records = burgerctl("convert", stdin=sheet(["4", "failed", "failed", "failed"], "tack")).records
    assert records[0]["properties"] == {"tack": 4}
    assert records[1]["failed"] == ["tack"]


def test_a_status_column_marks_the_results_that_a_row_lacks():
    cells = ["4,ok", ",did not cure", ",waiting", "5,did not cure"]
    records = results(cells, "--failed", "did not cure", title="haze,status")
    assert [record.get("failed") for record in records] == [None, ["haze"], None, None]


def test_a_long_table_keeps_its_marks():
    text = "mix,part,g,haze\nA,resin,5,failed\nA,wax,2,\nB,resin,6,>9\nB,wax,1,>9\n"
    first, second = burgerctl("convert", "--long", "mix,part,g", "--property", "haze", stdin=text).records
    assert first["failed"] == ["haze"]
    assert second["censored"] == {"haze": {"above": 9}}


@pytest.mark.parametrize(
    "words", ["TRUE/false", "Pass/FAIL", "passed/failed", "yes/No", "1/0", "WAHR/FALSCH"]
)
def test_two_outcomes_are_one_and_zero(words):
    good, bad = words.split("/")
    assert values([good, bad, "", good]) == [1, 0, None, 1]


def test_grades_count_from_one_in_any_spelling():
    flags = "--grades", "haze=very low,low,high"
    assert values(["VERY-LOW", "high ", "failed", "2"], *flags) == [1, 3, ["haze"], 2]
    assert "none of the grades" in refusal("convert", *flags, stdin=sheet(["low", "medium"]))
    assert "none of the grades" in refusal("convert", *flags, stdin=sheet(["low", "4"]))
    assert values(["1", "3", "5"], "--grades", "haze=5,3,1") == [3, 2, 1]


def test_the_words_go_in_a_file_of_columns():
    Path("lab.csv").write_text(sheet(["low", "gelled", "high"]))
    flags = "--grades", "haze=low,high", "--failed", "gelled"
    first = burgerctl("convert", "lab.csv", *flags, "--write-columns", "columns.yaml")
    assert burgerctl("convert", "lab.csv", "--columns", "columns.yaml").records == first.records


def test_records_may_hold_the_same_words():
    record = {"ingredients": {"wax": 1}, "properties": {"a": "failed", "b": "<0.5", "c": True}}
    assert burgerctl("convert", stdin=[record]).records == [
        record | {"properties": {"b": 0.25, "c": 1}, "failed": ["a"], "censored": {"b": {"below": 0.5}}}
    ]


def test_a_mark_beside_a_changed_value_or_of_another_shape_is_void():
    marks = {"censored": {"a": {"above": 5}, "b": "yes"}, "failed": ["a", 3]}
    record = {"ingredients": {"wax": 1}, "properties": {"a": 7, "b": 2}} | marks
    assert burgerctl("convert", "--to", "csv", stdin=[record]).text.splitlines()[1] == "1,7,2"


@pytest.mark.parametrize(
    ("titles", "kind", "of"),
    [
        ("rep1,rep2,rep3", "replicate", ""),
        ("Replicate A,Replicate B", "replicate", ""),
        ("haze_1,haze_2", "replicate", "haze"),
        ("haze rep 1 (NTU),haze rep 2 (NTU)", "replicate", "haze"),
        ("haze_sd,haze (SD),Haze.StDev,sd_haze,haze error", "sd", "haze"),
        ("haze SEM,haze_se", "sem", "haze"),
        ("run_order,RunOrder,Std Order,replicate", "order", ""),
    ],
)
def test_replicates_errors_and_orders_are_known_by_name(titles, kind, of):
    assert auxiliaries_of(titles.split(","), ["haze"]) == dict.fromkeys(titles.split(","), (kind, of))


def test_names_that_only_look_so_are_not():
    names = ["resin 1", "resin 2", "Se", "Cd Se", "SD alcohol 40", "haze 7", "haze 28", "CI 77891", "border"]
    assert auxiliaries_of(names, ["haze"]) == {}


def test_an_error_column_and_its_result_are_no_ingredients_unless_marked():
    text = sheet(["4,0.3,2", "5,0.2,1", "7,0.4,3"], "haze,haze_sd,run_order")
    assert set(burgerctl("convert", stdin=text).recipes[0]) == {"resin", "wax"}
    record = {"ingredients": {"rep1": 1, "rep2": 2, "block": 3}}
    assert burgerctl("convert", stdin=burgerctl("convert", "--to", "csv", stdin=[record]).out).records == [
        record
    ]


@given(st.floats(-1e6, 1e6), st.sampled_from([("<", -1), ("≤ ", -1), (">", 1), (">= ", 1)]))
def test_any_limit_is_read_as_written(limit, written):
    sign, side = written
    assert split_limit(f"{sign}{limit}") == (str(limit), side)
    assert results(["1", f"{sign}{limit:.3f}"])[1]["censored"]["haze"] == {
        "below" if side < 0 else "above": float(f"{limit:.3f}")
    }


@given(st.lists(st.text("<>=≥ 0159.e-+%failedpsn", max_size=7), min_size=1, max_size=4))
def test_any_cells_give_records_or_a_message(cells):
    result = attempt("convert", "--property", "haze", stdin=sheet(cells))
    assert (result.status, len(result.records)) in ((0, len(cells)), (1, 0))


@given(st.text("ab=, -", max_size=10))
def test_any_grades_are_distinct_words_or_refused(text):
    with suppress(UsageError):
        (words,) = ResultWords.of((), (), [text]).grades.values()
        assert len(set(filter(None, words))) == len(words) > 1
