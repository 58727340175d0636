"""One look for every picture, and users' text kept as text."""

import io
import logging
import warnings
from collections.abc import Callable
from typing import Any

from burgerctl.data.names import printable

# Before the import, which complains of a home that cannot be written, and then does without.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib.style  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

__all__ = ["OURS", "THEIRS", "Figure", "label", "log_scale", "picture", "sheet"]

OURS, THEIRS = "#d1571f", "#2f6690"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "burgerctl",
    "figure.constrained_layout.use": True,
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def label(text: object, most: int = 24) -> str:
    shown = printable(str(text))
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def sheet(columns: int, rows: int) -> Figure:
    return Figure(figsize=(3.9 * columns, 3.2 * rows))


def log_scale(axis: Any) -> None:
    """Plain tick labels: the usual ones are mathtext, which is switched off."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value < 1e4 else f"{value:.0e}"))
    axis.set_minor_formatter(NullFormatter())


def picture(draw: Callable[[], Figure], kind: str) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        file = io.BytesIO()
        draw().savefig(file, format=kind, dpi=100, metadata=_UNDATED[kind])
    return file.getvalue()
