"""What a workbook knows besides its values, in each of the three formats."""

import re
import zipfile
from pathlib import Path
from typing import NamedTuple

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from burgerctl.data import limits
from tests.driver import burgerctl, refusal

ERROR, FORMULA = "#REF!", "=A2*2"


class Shown(NamedTuple):
    value: float
    format: str


class Tall(NamedTuple):
    """Merged with the cell below, which is None."""

    value: object


def xlsx(rows):
    sheet = (book := openpyxl.Workbook()).active
    for r, row in enumerate(rows, 1):
        for c, cell in enumerate(row, 1):
            if cell is not None:
                sheet.cell(r, c, getattr(cell, "value", cell))
            if isinstance(cell, Shown):
                sheet.cell(r, c).number_format = cell.format
            if isinstance(cell, Tall):
                sheet.merge_cells(None, r, c, r + 1, c)
    book.save("t.xlsx")
    return "t.xlsx"


def xls(rows):
    sheet = (book := xlwt.Workbook()).add_sheet("one")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if isinstance(cell, Shown):
                sheet.write(r, c, cell.value, xlwt.easyxf(num_format_str=cell.format))
            elif isinstance(cell, Tall):
                sheet.write_merge(r, r + 1, c, c, cell.value)
            elif cell == ERROR:
                sheet.row(r).set_cell_error(c, cell)
            elif cell is not None:
                sheet.write(r, c, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    book.save("t.xls")
    return "t.xls"


def _ods_cell(cell):
    if cell is None:
        return table.CoveredTableCell()
    if cell == FORMULA:
        return table.TableCell(formula="of:" + cell)
    value = getattr(cell, "value", cell)
    kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
    kind |= {"valuetype": "percentage"} if isinstance(cell, Shown) and cell.format == "0.0%" else {}
    kind |= {"numberrowsspanned": 2} if isinstance(cell, Tall) else {}
    kind |= {"formula": "of:=#REF!", "stringvalue": ""} if cell == ERROR else {}
    (element := table.TableCell(**kind)).addElement(text.P(text=str(value)))
    return element


def ods(rows):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="one")
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for cell in row:
            line.addElement(_ods_cell(cell))
    book.spreadsheet.addElement(sheet)
    book.save("t.ods")
    return "t.ods"


every_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


@every_format
def test_a_plain_workbook(write):
    name = write([["name", "Crème", "b", "property:cost"], ["x", 1.5, 20, 3], ["y", "", 1200.25, ""]])
    assert burgerctl("convert", name).records == [
        {"name": "x", "ingredients": {"Crème": 1.5, "b": 20}, "properties": {"cost": 3}},
        {"name": "y", "ingredients": {"b": 1200.25}},
    ]
    assert "unknown sheet" in refusal("convert", name, "--sheet", "nope")
    Path(name).write_bytes(Path(name).read_bytes()[:700])
    assert name in refusal("convert", name, status=1)


@every_format
def test_errors_and_uncomputed_formulas_are_bad_cells_with_an_address(write):
    name = write([["a", "b"], [5, ERROR], [7, 1], [3, FORMULA]])
    message = refusal("convert", name, status=1)
    assert re.search(r"cell B2, .* '#REF!' is a spreadsheet's error\n.*cell B4, .* no stored result", message)
    assert burgerctl("convert", name, "--skip-bad").recipes == [{"a": 7, "b": 1}]
    assert len(burgerctl("convert", name, "--ignore", "b").recipes) == 3


@every_format
def test_a_merged_cell_belongs_to_each_of_its_rows(write):
    name = write([["a", "b", "route"], [Tall(5), 1, Tall("cast")], [None, 2, None], ["", 4, ""]])
    records = burgerctl("convert", name, "--setting", "route").records
    assert [record["ingredients"] for record in records] == [{"a": 5, "b": 1}, {"a": 5, "b": 2}, {"b": 4}]
    assert [record.get("settings") for record in records] == [{"route": "cast"}] * 2 + [None]


@every_format
def test_a_percentage_reads_as_in_the_csv_of_its_sheet(write):
    name = write([["a", "b", "c"], [Shown(0.125, "0.0%"), Shown(0.07, "0.0%"), Shown(3, '0"%"')]])
    assert burgerctl("convert", name).records == burgerctl("convert", stdin="a,b,c\n12.5%,7%,3%").records


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize(("value", "shown"), [(1e12, "[h]:mm"), (-1e18, "yyyy-mm-dd"), (1e300, "h:mm")])
def test_a_number_that_no_date_has_stays_a_number(write, value, shown, capfd):
    name = write([["name", "a", "p"], [Shown(45000, "yyyy-mm-dd"), 1, Shown(value, shown)]])
    (record,) = burgerctl("convert", name, "--property", "p").records
    assert record == {"name": "2023-03-15", "ingredients": {"a": 1}, "properties": {"p": value}}
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("stored", "recipes"),
    [
        ('<c r="B2"><f>A2*2</f><v>10</v></c>', [{"a": 5, "b": 10}]),
        ('<c r="B2" t="str"><f>""</f><v></v></c>', [{"a": 5}]),
        ('<c r="B2"><f>A2*2</f><v>0</v></c>', None),
    ],
)
def test_a_stored_result_counts_unless_it_is_the_zero_of_a_program_that_cannot_compute(stored, recipes):
    with zipfile.ZipFile(xlsx([["a", "b"], [5, FORMULA]])) as old, zipfile.ZipFile("u.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(r'<c r="B2".*?</c>', stored, old.read(name).decode()))
    if recipes:
        assert burgerctl("convert", "u.xlsx").recipes == recipes
    else:
        assert "no stored result" in refusal("convert", "u.xlsx")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(monkeypatch):
    xlsx([["a", "b"], [1, 2]])
    with zipfile.ZipFile("t.xlsx", "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings2.xml", bytes(3 << 20))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2 << 20)
    assert "limit" in refusal("convert", "t.xlsx", status=1)


def test_of_several_sheets_the_only_one_with_numbers_is_read():
    book = openpyxl.load_workbook(name := xlsx([["a", "b"], [1, 2]]))
    book.create_sheet("Read me", 0).append(["Our trials"])
    book.save(name)
    assert burgerctl("convert", name).recipes == [{"a": 1, "b": 2}]
    book["Read me"].append([5])
    book.save(name)
    assert "--sheet" in refusal("convert", name)


def test_an_ods_whose_xml_breaks_off_is_refused():
    with zipfile.ZipFile(ods([["a", "b"], [1, 2]])) as old, zipfile.ZipFile("u.ods", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).partition(b"</table:table-row>")[0])
    assert "damaged" in refusal("convert", "u.ods")
