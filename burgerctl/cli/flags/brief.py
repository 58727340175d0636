"""The flags that say what is wanted of a recipe, and what a campaign is after."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Option

from burgerctl.cli.flags.common import MatchingFiles, Properties
from burgerctl.cli.flags.table import ResultFlags
from burgerctl.cli.flags.wiring import REPLACEABLE
from burgerctl.data.numbers import numbers

if TYPE_CHECKING:
    from burgerctl.brief.goals import Target
    from burgerctl.brief.request import Brief
    from burgerctl.optimisation.request import Request

STEERING = "Steering"
"""A heading in --help."""
BATCH = "The batch"
"""A heading in --help."""


@dataclass(frozen=True)
class BriefFlags:
    """The flags of a brief. Except for the last, the fields are those of `BriefText`."""

    heading: ClassVar[str] = "The brief"
    require: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="NAME[=X]",
            help="Require an ingredient, or this much of it, or one of a @group. Repeatable.",
        ),
    ] = None
    without: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="Rule out ingredients, elements or @groups. Repeatable."),
    ] = None
    diet: Annotated[
        str | None, Option(metavar="NAME", help="Rule out what is not vegetarian, vegan or pescatarian.")
    ] = None
    only: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Use nothing but these ingredients and @groups.")
    ] = None
    total: Annotated[
        str | None,
        Option(metavar="[NAME=]X", help="Scale each recipe to this sum, or to this much of a property."),
    ] = None
    where: Annotated[
        list[str] | None,
        Option(
            metavar="CLAUSE",
            help="Bound amounts, properties or settings, as printed: 'protein>=25', "
            "'0.3<=water/(cement+slag)<=0.45', 'count(@cheese)<=1'. Repeatable.",
        ),
    ] = None
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW..HIGH|a,b,c",
            help="The range or the levels of an amount or a setting, or the range of each member of a "
            "@group. In suggest it may be a new ingredient or category, or as setting:NAME a new setting. "
            "Repeatable.",
        ),
    ] = None
    patterns: Annotated[
        bool | None,
        Option(" /--no-patterns", show_default=False, help="Do not keep the patterns found in the data."),
    ] = None
    step: Annotated[
        list[str] | None, Option(metavar="[NAME=]X", help="Make amounts multiples of X. Repeatable.")
    ] = None
    set: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Fix a setting. Repeatable.")] = None
    target: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=X",
            help="Aim at a --condition of training, or keep to a predicted value. Repeatable.",
            rich_help_panel=STEERING,
        ),
    ] = None
    guidance: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The pull of --target; 1 is the plain conditional. Default: 2.",
            rich_help_panel=STEERING,
        ),
    ] = None
    groups: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A table of ingredient and group, for @group. Repeatable."),
    ] = None
    properties: Properties = None
    matching: MatchingFiles = None
    near: Annotated[
        str | None,
        Option(
            metavar="FILE|-",
            help="Make variations on these recipes, or on a formula.",
            rich_help_panel=STEERING,
        ),
        REPLACEABLE,
    ] = None
    level: Annotated[
        float | None,
        Option(
            metavar="X",
            help="How far --near strays, from above 0 to 1. Default: 0.3.",
            rich_help_panel=STEERING,
        ),
    ] = None
    brief_file: Annotated[
        str | None,
        Option(
            "--brief",
            metavar="NAME|FILE",
            help="All of these as YAML, or `serving`, a burger for one. Flags add to it.",
        ),
    ] = None

    def parse(self, **others: Any) -> "Brief":
        """Build the brief from these flags and `others`, added to the --brief file if there is one."""
        from burgerctl.api.briefs import brief_of_flags

        values = asdict(self) | others
        return brief_of_flags(values.pop("brief_file"), values)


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

    def parse(
        self,
        brief: "Brief",
        seed: int,
        threads: int | None,
        results: ResultFlags,
        same: Sequence[str] = (),
        controls: Sequence[str] = (),
    ) -> "Request":
        from burgerctl.api.laboratory import request_of

        match, weights = _targets(self.match or ()), numbers(self.weight or (), "--weight")
        maximize, minimize, options = self.maximize or (), self.minimize or (), results.parse()
        return request_of(
            maximize, minimize, match, weights, self.n, brief, seed, threads, options, same, controls
        )
