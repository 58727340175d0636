"""The flags that say which process `forward`, `reverse` and `discover` run."""

from typing import Annotated

from typer import Option

from burgerctl import limits
from burgerctl.cli import options
from burgerctl.counts import checked_count
from burgerctl.errors import UsageError

Space = Annotated[
    options.Space | None, Option(case_sensitive=False, help="Ingredients that flip, or amounts that drift.")
]
Data = Annotated[
    str | None, Option(metavar="FILE", help="The training set. Default: the paper's two burgers.")
]
Scale = Annotated[
    list[str] | None,
    Option(metavar="NAME=X,...", help="The amount that counts as 1. Default: the largest in the data."),
]
BetaEnd = Annotated[float | None, Option(metavar="X", help="For weights: let the rate run linearly to this.")]
Steps = Annotated[str | None, Option(metavar="N", help="Default: 100.")]
Time = Annotated[float | None, Option(metavar="X", help="For weights: the duration. Default: 1.")]
Model = Annotated[
    str | None, Option(metavar="DIR|NAME", help="A learned model, in place of an exact process.")
]


def steps(text: str | None) -> int | None:
    return None if text is None else checked_count(text, "--steps", least=1, most=limits.STEPS)


def scales(texts: list[str] | None) -> dict[str, float]:
    return options.numbers((part for text in texts or () for part in text.split(",")), "--scale")


def refuse(reason: str, **flags: object) -> None:
    """A flag that would have no effect is a wrong call."""
    for name in (name for name, value in flags.items() if value is not None and value is not False):
        raise UsageError(f"--{name.replace('_', '-')} {reason}")
