"""The arguments that the jobs share: lists of names, models, seeds, threads, and files to write."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from burgerctl.data.numbers import checked_count, checked_seed, fresh_seed
from burgerctl.formats.stored import output
from burgerctl.machine.hardware import available_cpus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from burgerctl.models.model import Model

_log = logging.getLogger(__name__)

DEFAULT_COUNT, SHORTLIST_COUNT = 4, 10
"""How many recipes `sample` makes unless it is told, without a goal and with one."""

Names = str | Sequence[str]
"""A name, or a list of them."""
Progress = Callable[[int, int], None]
"""A function that is called with the work that is done, and with all that there is."""


def no_progress(done: int, total: int) -> None:
    """The `Progress` of the public functions, which show none."""


def names_of(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def folder_of(model: "str | Path | Model") -> str | Path:
    return model if isinstance(model, str | Path) else model.folder


def seed_of(seed: int | None) -> int:
    if seed is None:
        _log.info("seed %d", seed := fresh_seed())
    return checked_seed(seed)


def threads_of(threads: int | None) -> int:
    return available_cpus() if threads is None else checked_count(threads, "threads", least=1, most=1024)


def write(path: str | Path, content: bytes) -> None:
    with output.whole_file(Path(path)) as file:
        file.write(content)


def save_plot(path: str | Path, draw: Callable[[], "Figure"]) -> None:
    from burgerctl.analysis.plots import canvas

    write(path, canvas.render(draw, output.plot_format(Path(path))))
