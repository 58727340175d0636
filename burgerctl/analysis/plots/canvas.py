"""The style that all plots share, and their rendering. Users' text is never interpreted as markup."""

import io
import logging
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from burgerctl.data.names import printable
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored.overwriting import UNSIGNED, signed

# This precedes the import, which warns of a home folder that it cannot write, but works without one.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib.style  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

__all__ = ["OURS", "THEIRS", "Figure", "label", "log_scale", "name_points", "panel_figure", "render"]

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
_METADATA_WITHOUT_DATE: dict[str, dict[str, Any]] = {
    "png": {"Software": UNSIGNED},
    "svg": {"Date": None, "Creator": UNSIGNED},
    "pdf": {"CreationDate": None, "Creator": UNSIGNED},
}


def label(text: object, most: int = 24) -> str:
    """Make a user's text printable, and cut it to `most` characters."""
    escaped = printable(str(text))
    return escaped if len(escaped) <= most else escaped[: most - 1] + "…"


def panel_figure(columns: int, rows: int) -> Figure:
    """Return an empty figure with room for a grid of panels."""
    return Figure(figsize=(3.9 * columns, 3.2 * rows))


def log_scale(axis: Any) -> None:
    """Make an axis logarithmic, with plain tick labels. The default ones need mathtext, which is off."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value < 1e4 else f"{value:.0e}"))
    axis.set_minor_formatter(NullFormatter())


def name_points(axes: Any, named: Sequence[tuple[str, Floats, str]]) -> None:
    """Label each point at the nearest offset that is inside the axes and covers no label or named point.

    Each point comes with its name and its colour. The figure must be complete in all else.
    """
    axes.figure.draw_without_rendering()
    label_extents: list[Any] = []
    pixels = axes.transData.transform(np.array([point for _, point, _ in named]).reshape(-1, 2))
    offsets = [(x * scale, y * scale) for scale in (1, 2.5, 4) for y in (0, 7, -7) for x in (7, -7)]
    for name, point, colour in named:
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
        box = {"facecolor": "white", "alpha": 0.75, "pad": 0.5, "linewidth": 0}
        text = axes.annotate(label(name), tuple(point), offsets[0], textcoords="offset points", va="center")
        text.set(color=colour, bbox=box, in_layout=False)
        for offset in [*offsets, offsets[0]]:
            text.set(position=offset, horizontalalignment="left" if offset[0] > 0 else "right")
            extent = text.get_window_extent().padded(2)
            is_inside = axes.bbox.count_contains(extent.corners()) == 4
            if is_inside and not extent.count_overlaps(label_extents) and not extent.count_contains(pixels):
                break
        label_extents.append(extent)
        axes.annotate("", tuple(point), offset, textcoords="offset points", arrowprops=line)


def render(draw: Callable[[], Figure], file_format: str) -> bytes:
    """Call `draw` under the shared style, and return its figure as the bytes of a png, svg or pdf file."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        file = io.BytesIO()
        draw().savefig(file, format=file_format, dpi=100, metadata=_METADATA_WITHOUT_DATE[file_format])
    return signed(file.getvalue())
