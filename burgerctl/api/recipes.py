"""The recipes that the public functions give, which also turn into data frames and show in notebooks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from burgerctl.data import recipes as plain
from burgerctl.formats.records.typed_columns import to_frame, to_html

if TYPE_CHECKING:
    from burgerctl.food.matching import Matching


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


class RecipeStream(NamedTuple):
    """What a job yields in flat memory, and what its cards need.

    `results(finish)` runs the job, and passes each batch through `finish` on a worker.
    """

    results: Callable[[Callable[[plain.Recipes], Any]], Iterable[Any]]
    unit: str
    matching: "Matching | None" = None
    units: Mapping[str, str] | None = None
    grades: Mapping[str, Sequence[str]] | None = None

    def joined(self) -> PublicRecipes:
        return PublicRecipes.join(self.results(lambda batch: batch))


Recipes = PublicRecipes
