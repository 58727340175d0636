"""The recipes that the public functions give, which also turn into data frames and show in notebooks."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from burgerctl.data import recipes as plain
from burgerctl.formats.records.typed_columns import to_frame, to_html


class PublicRecipes(plain.Recipes):
    """A sequence of records, which also gives its amounts as arrays and as data frames."""

    @classmethod
    def join(cls, batches: Iterable[plain.Recipes]) -> "PublicRecipes":
        joined = plain.Recipes.join(batches)
        return cls(*(getattr(joined, field.name) for field in fields(joined)))

    def to_pandas(self) -> Any:
        """A data frame with the columns of the CSV, and 0 for an absent ingredient."""
        return to_frame(self, "pandas")

    def to_polars(self) -> Any:
        """As `to_pandas`."""
        return to_frame(self, "polars")

    def _repr_html_(self) -> str:
        return to_html(self)


Recipes = PublicRecipes
