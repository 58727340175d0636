"""Workbooks from -o, read by openpyxl and by LibreOffice."""

import subprocess
from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.driver import ROOT, burgerctl, refusal, tool

HOSTILE = ["=1+1", "@SUM(A1)", "'=2", "<r><t>x</t></r>", "{=A1}", "http://example.org", "007", "-"]
LAB = "resin (g),=hardener (g),cure time (h),strength (MPa),haze (NTU)\n" + "".join(
    f"{90 - 2.5 * i},{10 + 2.5 * i},{2 + i % 2},{40 + 3 * i - i * i % 5},{i * i % 7}\n" for i in range(8)
)
SUGGEST = "--maximize", "strength", "--n", 3, "--seed", 0


@pytest.fixture
def monday():
    Path("lab.csv").write_text(LAB)
    burgerctl("suggest", "lab.csv", *SUGGEST, "-o", "monday.xlsx")
    return load_workbook("monday.xlsx")


def columns(book):
    return {column[0].value: column for column in book.active.columns}


def test_a_batch_is_ready_for_the_bench(monday):
    cells = columns(monday)
    assert monday.active.freeze_panes == "B2"
    assert cells["property:strength"][0].number_format == '@" (MPa)"'
    assert cells["setting:cure time"][0].number_format == '@" (h)"'
    assert {column[1].number_format for column in cells.values()} == {"General"}
    for column in cells.values():
        width = monday.active.column_dimensions[column[0].column_letter].width
        assert all(len(str(cell.value)) <= width for cell in column[1:] if isinstance(cell.value, float))
    marked = [header for header, column in cells.items() if column[1].fill.fgColor.rgb == "FFFFF2CC"]
    assert marked == ["property:strength", "property:haze"]
    assert [cell.value for cell in cells["property:strength"][1:]] == [None] * 3


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_a_batch_that_libreoffice_has_saved_is_the_next_input(monday, tmp_path, suffix):
    """A formula has a result only if the spreadsheet has really computed and saved the sheet."""
    for cell, value in zip(columns(monday)["property:strength"][1:], ["=AVERAGE(60,62)", 59.5, "failed"]):
        cell.value = value
    monday.save("monday.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        tool("soffice"),
        profile,
        "--headless",
        "--convert-to",
        suffix,
        "--outdir",
        "saved",
        "monday.xlsx",
    ]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    again = burgerctl("suggest", "lab.csv", f"saved/monday.{suffix}", *SUGGEST)
    assert "strength: learned from 10 rows" in again.err
    assert "success: learned from 11 rows" in again.err
    assert list(again.records[0]["settings"]) == ["cure time"]
    assert set(again.recipes[0]) == {"resin (g)", "=hardener (g)"}


def test_text_stays_text_and_records_come_back_whole():
    records = [
        {
            "id": i,
            "name": text,
            "ingredients": {f"{text}x": 0.1 + i, "salt": 1e-7},
            "settings": {"route": f"{text}y"},
        }
        | {
            "properties": {"haze": 0.25},
            "censored": {"haze": {"below": 0.5}},
            "failed": ["gloss"],
            "unit": "g",
        }
        for i, text in enumerate(HOSTILE[:-1])
    ]
    burgerctl("convert", "-o", "out.xlsx", stdin=records)
    assert {cell.data_type for row in load_workbook("out.xlsx").active for cell in row} == {"s", "n"}
    assert burgerctl("convert", "out.xlsx").records == records
    assert burgerctl("convert", "--to", "xlsx", stdin=records).out == Path("out.xlsx").read_bytes()


def test_samples_and_other_results_can_be_workbooks():
    burgerctl("sample", "--n", 30, "--seed", 0, "-o", "burgers.xlsx")
    assert burgerctl("convert", "burgers.xlsx").records == burgerctl("sample", "--n", 30, "--seed", 0).records
    flags = "forward", "--exact", "--steps", 3
    burgerctl(*flags, "-o", "steps.xlsx")
    entropies = [cell.value for cell in columns(load_workbook("steps.xlsx"))["entropy"][1:]]
    assert entropies == pytest.approx([record["entropy"] for record in burgerctl(*flags).records])


def test_more_rows_than_a_sheet_holds_are_refused_before_the_work(monkeypatch):
    assert "1,048,575 rows" in refusal("sample", "--n", 2**20, "--model", "nowhere", "-o", "out.xlsx")
    assert "1,048,575 rows" in refusal("forward", "--n", 20_000, "--path", "-o", "out.xlsx")
    monkeypatch.setattr("burgerctl.data.limits.SHEET_ROWS", 2)
    records = [{"ingredients": {"bun": 1}}] * 3
    assert "2 rows" in refusal("annotate", "--properties", "nowhere.csv", "-o", "out.xlsx", stdin=records)
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("light_policy")
def test_a_second_sheet_has_the_weights_and_two_weeks_share_no_id():
    flags = ROOT / "recipes/patties.csv", "--maximize", "juiciness", "--n", 3, "--step", 1, "--seed", 0
    burgerctl("suggest", *flags, "--scale-to", "750g", "-o", "monday.xlsx")
    batch = burgerctl("convert", "monday.xlsx").records
    (title, *_), _, header, *rows = load_workbook("monday.xlsx").worksheets[1].iter_rows(values_only=True)
    assert title == "What to weigh out for batches of 750 g"
    for record, row in zip(batch, rows, strict=True):
        cells = {name: value for name, value in zip(header, row) if value is not None}
        weights = {name: 7.5 * amount for name, amount in record["ingredients"].items()}
        assert cells == {"id": record["id"], **weights, "total": 750, **record["settings"]}
    later = burgerctl("suggest", *flags, "--pending", "monday.xlsx").records
    assert [record["id"] for record in batch + later] == list(range(6))
    assert "-o FILE.xlsx" in refusal("suggest", *flags, "--scale-to", 750)
    assert "750 or 750g" in refusal("suggest", *flags, "--scale-to", "-5", "-o", "other.xlsx")
