"""The --plot flag, and the image formats that it writes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.terminal import streams
from burgerctl.data.errors import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PlotFlags:
    """The file that a plot is written to, if any."""

    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")] = None

    def __post_init__(self) -> None:
        """Check the file's name before the work is done, so that a typo does not waste it."""
        if self.plot is None:
            return
        if self.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise UsageError(f"--plot writes .png, .svg or .pdf, and {self.plot} is none of them")
        if not self.plot.parent.is_dir():
            raise UsageError(f"cannot write {self.plot}: there is no folder {self.plot.parent}")

    def save(self, draw: Callable[[], "Figure"]) -> None:
        """Write the figure that `draw` makes, in the format of the file's suffix."""
        from burgerctl.analysis.plots import canvas

        assert self.plot is not None
        streams.emit([canvas.render(draw, self.plot.suffix.lower()[1:])], self.plot)
