"""What data may be given as: a path, recipes, or a data frame of pandas or polars, read through narwhals."""

import math
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from burgerctl.data.recipes import Recipes


@dataclass(frozen=True, eq=False)
class Frame:
    """A data frame where a path may stand. Unlike the frame itself, it can be compared and printed."""

    native: Any

    def __str__(self) -> str:
        return "the data frame"

    def records(self) -> list[dict[str, Any]] | None:
        """The rows as records, if the frame was made of records and so has a column `ingredients`."""
        header, columns = frame_columns(self.native)
        if "ingredients" not in header or not all(
            type(x) is dict for x in columns[header.index("ingredients")]
        ):
            return None
        return [without_nulls(dict(zip(header, row))) for row in zip(*columns)]


TableSource = str | Path | Frame
DataSource = TableSource | Recipes


def wrapped(source: Any) -> Any:
    """A data frame as a `Frame`, and anything else as it is."""
    if source is None or isinstance(source, str | Path | Frame | Recipes | list | tuple | dict):
        return source
    import narwhals

    native = narwhals.from_native(source, pass_through=True) if _has_plain_columns(source) else None
    is_frame = native is None or isinstance(native, narwhals.DataFrame | narwhals.LazyFrame)
    return Frame(source) if is_frame else source


def _has_plain_columns(source: Any) -> bool:
    """narwhals refuses the repeated headers that pandas allows, and a table's reader says what to do."""
    from narwhals.dependencies import is_pandas_dataframe

    return not is_pandas_dataframe(source) or bool(source.columns.is_unique)


def is_null(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def plain_number(value: Any) -> Any:
    """A decimal as the number that JSON would give for its digits, and anything else as it is."""
    if type(value) is not Decimal:
        return value
    return int(value) if value.is_finite() and value == int(value) else float(value)


def without_nulls(table: dict[str, Any]) -> dict[str, Any]:
    """A frame gives every row the keys of all the others."""
    kept = {key: plain_number(value) for key, value in table.items() if not is_null(value)}
    return {key: without_nulls(value) if type(value) is dict else value for key, value in kept.items()}


def _values(series: Any) -> list[Any]:
    """A column as Python's values. A float32 keeps the digits that it shows, and not those of its bits."""
    import narwhals
    import numpy as np

    values = [None if null else value for value, null in zip(series.to_list(), series.is_null().to_list())]
    if series.dtype == narwhals.Float32:
        return [value and float(str(np.float32(value))) for value in values]
    if series.dtype in (narwhals.Decimal, narwhals.Object):
        return list(map(plain_number, values))
    return values


def frame_columns(native: Any) -> tuple[list[Any], list[list[Any]]]:
    """The headers and the columns. An index of pandas comes first, unless it only numbers the rows."""
    import narwhals

    header = None
    if narwhals.dependencies.is_pandas_dataframe(native):
        index, header = native.index, list(native.columns)
        native = native.set_axis(range(len(header)), axis=1)
        if any(index.names) or index.dtype.kind not in "iu":
            header = [name or "name" for name in index.names] + header
            native = native.rename_axis([f"level {i}" for i in range(index.nlevels)]).reset_index()
    frame = narwhals.from_native(native)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    return header or frame.columns, [_values(series) for series in frame.iter_columns()]
