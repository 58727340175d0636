"""The flags that say what a campaign is after."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Option

from burgerctl.cli.flags.results import ResultFlags
from burgerctl.data import limits
from burgerctl.data.numbers import checked_count, numbers

if TYPE_CHECKING:
    from burgerctl.design.brief.request import Brief
    from burgerctl.design.optimisation.objectives import Target
    from burgerctl.design.optimisation.request import Request

BATCH = "The batch"
"""A heading in --help."""


def _targets(texts: Sequence[str]) -> dict[str, "Target"]:
    """The values of --match by name. A range stays text."""
    ranges = [text for text in texts if "=" in text and ".." in text.rpartition("=")[2]]
    values = numbers([text for text in texts if text not in ranges], "--match")
    return {**values, **{text.rpartition("=")[0]: text.rpartition("=")[2] for text in ranges}}


@dataclass(frozen=True)
class GoalFlags:
    heading: ClassVar[str] = "Goals"
    maximize: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A measured or summed property. Several goals seek their trade-offs."),
    ] = None
    minimize: Annotated[list[str] | None, Option(metavar="NAME", help="The same, but lower is better.")] = (
        None
    )
    match: Annotated[
        list[str] | None,
        Option(metavar="NAME=X", help="The same, but nearer to X is better; or LOW..HIGH, a range."),
    ] = None
    weight: Annotated[
        list[str] | None,
        Option(metavar="NAME=X", help="Join the goals into one desirability; others weigh 1. Repeatable."),
    ] = None
    n: Annotated[
        str, Option("--n", "-n", metavar="N", help="The experiments in a batch.", rich_help_panel=BATCH)
    ] = "8"

    def __post_init__(self) -> None:
        checked_count(self.n, "--n", least=1, most=limits.SUGGESTIONS)

    def parse(
        self,
        brief: "Brief",
        seed: int,
        threads: int | None,
        results: ResultFlags,
        same: Sequence[str] = (),
        controls: Sequence[str] = (),
    ) -> "Request":
        from burgerctl.design.optimisation.objectives import goals_of
        from burgerctl.design.optimisation.request import Request

        goals = goals_of(
            self.maximize or (),
            self.minimize or (),
            _targets(self.match or ()),
            numbers(self.weight or (), "--weight"),
        )
        return Request.of(goals, brief, self.n, seed, threads, results.parse(), same, controls)
