"""The --plot flag, and the image formats that it writes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Option

from burgerctl.cli.flags.common import OUTPUT
from burgerctl.cli.terminal import streams
from burgerctl.formats.stored.output import plot_format
from burgerctl.formats.stored.overwriting import Content

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PlotFlags:
    """The file that a plot is written to, if any."""

    heading: ClassVar[str] = OUTPUT
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf."), Content.picture
    ] = None

    def __post_init__(self) -> None:
        if self.plot is not None:
            plot_format(self.plot)

    def save(self, draw: Callable[[], "Figure"]) -> None:
        """Write the figure that `draw` makes, in the format of the file's suffix."""
        from burgerctl.analysis.plots import canvas

        assert self.plot is not None
        streams.emit([canvas.render(draw, plot_format(self.plot))], self.plot)
