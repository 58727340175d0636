"""The recipes that the public functions give, which also turn into data frames and show in notebooks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

from burgerctl.data import recipes as plain
from burgerctl.formats.records.typed_columns import to_frame, to_html


class PublicRecipes(plain.Recipes):
    """A sequence of records, which also gives its amounts as arrays and as data frames."""

    @classmethod
    def join(cls, batches: Iterable[plain.Recipes]) -> Self:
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


@dataclass(frozen=True, eq=False, repr=False)
class ReviewedRecipes(PublicRecipes):
    """The recipes of a review. Its verdict takes a search, so `judge` is called only when that is wanted."""

    judge: Callable[[], dict[str, Any]] | None = None

    @cached_property
    def verdict(self) -> dict[str, Any]:
        """What `review --json` prints."""
        if self.judge is None:
            raise AttributeError("the verdict belongs to the whole review, and not to a part of it")
        return self.judge()


Recipes = PublicRecipes
