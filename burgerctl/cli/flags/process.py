"""The flags that say which process `forward`, `reverse` and `discover` run."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from typer import Option

from burgerctl.data import limits
from burgerctl.data.numbers import checked_count, numbers
from burgerctl.processes.options import ProcessOptions


class Space(StrEnum):
    """The values of --space."""

    mask = "mask"
    weights = "weights"


@dataclass(frozen=True)
class ProcessFlags:
    """The flags that choose an exact process, or a model's."""

    space: Annotated[
        Space | None, Option(case_sensitive=False, help="Ingredients that flip, or amounts that drift.")
    ] = None
    beta_end: Annotated[
        float | None, Option(metavar="X", help="For weights: let the rate run linearly to this.")
    ] = None
    steps: Annotated[str | None, Option(metavar="N", help="Default: 100.")] = None
    time: Annotated[float | None, Option(metavar="X", help="For weights: the duration. Default: 1.")] = None
    data: Annotated[
        str | None, Option(metavar="FILE", help="The training set. Default: the paper's two burgers.")
    ] = None
    scale: Annotated[
        list[str] | None,
        Option(metavar="NAME=X,...", help="The amount that counts as 1. Default: the largest in the data."),
    ] = None
    model: Annotated[
        str | None, Option(metavar="DIR|NAME", help="A learned model, in place of an exact process.")
    ] = None

    def parse(self) -> ProcessOptions:
        """Check the number of steps, parse the scales, and return the options."""
        steps = (
            None if self.steps is None else checked_count(self.steps, "--steps", least=1, most=limits.STEPS)
        )
        scales = numbers((part for text in self.scale or () for part in text.split(",")), "--scale")
        return ProcessOptions(self.space, self.beta_end, steps, self.time, self.data, scales, self.model)
