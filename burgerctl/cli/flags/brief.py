"""The flags that say what is wanted of a recipe."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.flags.assignments import assignments, numbers
from burgerctl.cli.flags.common import Properties
from burgerctl.data.names import tidy
from burgerctl.data.numbers import parse_number

if TYPE_CHECKING:
    from burgerctl.design.brief import Brief


@dataclass(frozen=True)
class BriefFlags:
    require: Annotated[
        list[str] | None,
        Option("--with", metavar="NAME[=X]", help="Require an ingredient, or this much of it. Repeatable."),
    ] = None
    without: Annotated[
        list[str] | None, Option(metavar="NAME", help="Rule an ingredient out. Repeatable.")
    ] = None
    total: Annotated[
        str | None,
        Option(metavar="[NAME=]X", help="Scale each recipe to this sum, or to this much of a property."),
    ] = None
    where: Annotated[
        list[str] | None,
        Option(
            metavar="'NAME<=X'", help="Bound an amount or a property, after scaling; also >=. Repeatable."
        ),
    ] = None
    properties: Properties = None
    target: Annotated[
        list[str] | None,
        Option(metavar="NAME=X", help="Aim at a property that was a --condition in training. Repeatable."),
    ] = None
    guidance: Annotated[
        float | None,
        Option(metavar="X", help="The pull of --target; 1 is the plain conditional. Default: 2."),
    ] = None

    @property
    def files(self) -> list[str]:
        return self.properties or []

    def parse(self) -> "Brief":
        from burgerctl.design.brief import Brief

        return Brief(
            require=assignments(self.require or (), "--with", tidy),
            exclude=self.without or (),
            total=_total(self.total),
            where=self.where or (),
            targets=numbers(self.target or (), "--target"),
            guidance=self.guidance,
            properties=self.properties or (),
        )


def _total(text: str | None) -> float | tuple[str, float] | None:
    if text is None:
        return None
    name, equals, value = text.rpartition("=")
    return (name, parse_number(value, "--total")) if equals else parse_number(value, "--total")
