"""Writing a table as an xlsx workbook that can be taken to the bench, filled in and read again."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache
from itertools import chain
from typing import Any, BinaryIO, NamedTuple, TypeVar

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.typed_columns import TypedColumn, Value, typed_columns
from burgerctl.formats.records.weighing import WeighingTable
from burgerctl.formats.scratch import scratch_folder
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.sheets.sheet import WEIGHING_SHEET

_HEADER = {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1, "bg_color": "#E7EBEF"}
_PENDING = {"bg_color": "#FFF2CC", "border": 1, "border_color": "#BF9000"}
_PREDICTED = {"font_color": "#595959", "italic": True}
_SUM = {"bold": True, "bg_color": "#E7EBEF"}
_SAMPLE_ROWS = 1000
Batch = TypeVar("Batch", bound=Sized)
_MAX_CHARACTERS = 32_767


class SheetColumn(NamedTuple):
    """A column's header and style. Its `unit` is shown after the header, but is no part of its value."""

    header: str
    style: Mapping[str, Any] = {}
    width: float = 14
    unit: str = ""
    is_pending: bool = False


def check_rows(count: int) -> None:
    if count > limits.SHEET_ROWS:
        raise UsageError(
            f"a workbook holds at most {limits.SHEET_ROWS:,} rows, and this would have more; "
            "write .csv, .jsonl or .safetensors"
        )


def within_a_sheet(batches: Iterable[Batch], rows_each: int = 1) -> list[Batch]:
    """All the batches. Reading stops with an error as soon as they would not fit."""
    kept, count = [], 0
    for batch in batches:
        check_rows(count := count + rows_each * len(batch))
        kept.append(batch)
    return kept


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > _MAX_CHARACTERS:
        raise BurgerctlError(f"a workbook's cell holds at most {_MAX_CHARACTERS:,} characters; write .jsonl")
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take this for its own markup.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


@contextmanager
def _open_workbook(file: BinaryIO) -> Iterator[Any]:
    """XlsxWriter keeps the rows in temporary files, which it neither closes nor removes after a failure."""
    import xlsxwriter

    with scratch_folder() as folder:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": str(folder)})
        try:
            yield book
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        finally:
            for sheet in book.worksheets():
                with suppress(OSError):
                    sheet.row_data_fh.close()


def _write_weights(book: Any, weights: WeighingTable) -> None:
    sheet = book.add_worksheet(WEIGHING_SHEET)
    sheet.set_landscape()
    sheet.fit_to_pages(1 + len(weights.header) // 20, 0)
    sheet.repeat_rows(2)
    _write_text(sheet, 0, 0, weights.title, book.add_format({"bold": True, "font_size": 14}))
    sheet.set_row(2, 45)
    for position, title in enumerate(weights.header):
        texts = [*title.split(), *(row[position] for row in weights.rows)]
        longest = max((len(text) for text in texts if isinstance(text, str)), default=0)
        sheet.set_column(position, position, min(max(11, longest + 2), 44))
        _write_text(sheet, 2, position, title, book.add_format(_HEADER | {"border": 1, "quote_prefix": True}))

    @cache
    def style_of(position: int, is_text: bool, is_sum: bool) -> Any:
        decimals = weights.decimals.get(position)
        digits = {"num_format": f"0.{'0' * decimals}####"} if decimals else {}
        return book.add_format({"border": 1, "quote_prefix": is_text, **digits, **(_SUM if is_sum else {})})

    for row, values in enumerate(weights.rows, 3):
        check_rows(row)
        sheet.set_row(row, 22)
        for position, value in enumerate(values):
            style = style_of(position, isinstance(value, str), "total" in values)
            if isinstance(value, str):
                _write_text(sheet, row, position, value, style)
            else:
                sheet.write(row, position, value, style)


def workbook(
    columns: Sequence[SheetColumn],
    rows: Iterable[Sequence[Value]],
    title: str,
    weights: WeighingTable | None = None,
) -> bytes:
    """A sheet with a frozen header, and any weights on a second. Text is always stored as text."""
    file = io.BytesIO()
    with _open_workbook(file) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # The same table gives the same bytes.
        sheet = book.add_worksheet(title)
        sheet.freeze_panes(1, min(1, len(columns)))
        sheet.set_landscape()
        sheet.repeat_rows(0)
        pending = [position for position, column in enumerate(columns) if column.is_pending]
        printed = pending[-1] + 1 if pending else len(columns)
        sheet.fit_to_pages(1 + printed // 20, 0)
        sheet.hide_gridlines(0)
        lines = (math.ceil((len(c.header) + len(c.unit) + 3) / c.width) + 1 for c in columns)
        sheet.set_row(0, 15 * min(4, max(lines, default=1)))

        @cache
        def style_of(position: int, holds: str) -> Any:
            column = columns[position]
            marks = _PENDING if column.is_pending and holds == "nothing" else {}
            return book.add_format(
                {"valign": "top", **column.style, **marks, "quote_prefix": holds == "text"}
            )

        for position, column in enumerate(columns):
            sheet.set_column(position, position, column.width)
            unit = re.sub(r'["\x00-\x1f]', "", column.unit)[:40]
            shown = {"num_format": f'@" ({unit})"'} if unit else {}
            _write_text(
                sheet, 0, position, column.header, book.add_format(_HEADER | shown | {"quote_prefix": True})
            )
        row = 0
        for row, values in enumerate(rows, 1):
            check_rows(row)
            for position, value in enumerate(values):
                if isinstance(value, str):
                    _write_text(sheet, row, position, value, style_of(position, "text"))
                elif value is not None:
                    sheet.write_number(row, position, value, style_of(position, "number"))
                elif columns[position].is_pending:
                    sheet.write_blank(row, position, None, style_of(position, "nothing"))
        if pending:  # On paper the bench needs what to weigh out, and room for the results.
            sheet.print_area(0, 0, row, printed - 1)
        if weights is not None:
            _write_weights(book, weights)
    return file.getvalue()


def _styled(column: TypedColumn, units: Mapping[str, str], pending: set[str]) -> SheetColumn:
    """Numbers keep the general format, since fixed decimals would hide those of a corrected amount."""
    texts = (
        value if isinstance(value, str) else f"{value:.11g}" for value in column.values if value is not None
    )
    longest = max(map(len, texts), default=0)
    longest_word = max(map(len, column.header.split()), default=0)
    width = min(max(longest + 2, longest_word + 3, 9), 44)
    style = {"text_wrap": longest > 42}
    unit = units.get(column.role if column.role == "ingredient" else f"of {fold(column.name)}", "")
    title = parse_title(column.name)
    return SheetColumn(
        column.header,
        style | (_PREDICTED if column.role == "prediction" else {}),
        width,
        "" if title.short != column.name or column.role in ("prediction", "key") else unit,
        column.role == "property" and fold(column.name) in pending,
    )


def recipes_workbook(
    batches: Iterable[Recipes],
    unit: str | None,
    pending: Sequence[str],
    units: Mapping[str, str],
    weights: WeighingTable | None = None,
) -> bytes:
    """The columns are those of the CSV. `units` are those of the results and settings, by name."""
    kept = within_a_sheet(batches)
    if pending:  # Nobody weighs out an ingredient that the whole batch lacks.
        batch = Recipes.join(kept)
        kept = [
            batch.over([name for name, count in zip(batch.names, batch.counts()) if count], drop_unknown=True)
        ]
    table = WideTable.for_batches(kept, pending)
    named = {each for batch in kept for each in batch.units()} or {unit or ""}
    by_key = {f"of {fold(name)}": text for name, text in units.items()}
    by_key["ingredient"] = named.pop() if len(named) == 1 else ""
    parts = (typed_columns(table, part) for batch in kept for part in batch.parts(_SAMPLE_ROWS))
    first = next(parts, None) or typed_columns(table, Recipes.join([]))
    columns = [_styled(column, by_key, set(map(fold, pending))) for column in first]

    def rows() -> Iterator[Sequence[Value]]:
        for part in chain([first], parts):
            yield from zip(*(column.values for column in part))

    return workbook(columns, rows(), "batch" if pending else "recipes", weights)
