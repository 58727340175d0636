"""The `burgerctl` command. Commands import numpy and torch only when they run, so that --help is quick."""

import gc
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, NamedTuple

import typer

from burgerctl.cli import (
    annotate,
    backtest,
    convert,
    diffuse,
    discover,
    predict,
    rank,
    review,
    sample,
    stats,
    suggest,
    train,
)
from burgerctl.cli.flags.wiring import Command, Group, guarded, with_groups
from burgerctl.cli.terminal import console, signals
from burgerctl.data.errors import BurgerctlError, UsageError, is_out_of_memory
from burgerctl.machine.processes import tune_memory
from burgerctl.version import __version__

log = logging.getLogger(__name__)


class _Command(NamedTuple):
    """`help` stands in for a docstring. `writes_recipes` and `keeps_data` are explained in `guarded`."""

    name: str
    function: Callable[..., None]
    help: str | None = None
    writes_recipes: bool = True
    keeps_data: bool = False


_COMMANDS = {
    "Generate and judge": (
        _Command("sample", sample.sample),
        _Command("stats", stats.stats, writes_recipes=False),
        _Command("annotate", annotate.annotate),
        _Command("rank", rank.rank),
    ),
    "The paper's processes": (
        _Command(
            "forward",
            diffuse.command(backwards=False),
            "Turn recipes into noise, exactly or as a model does.",
        ),
        _Command(
            "reverse", diffuse.command(backwards=True), "Turn noise into recipes, exactly or by a model."
        ),
        _Command("discover", discover.discover, writes_recipes=False),
    ),
    "Learn from your own table": (
        _Command("train", train.train),
        _Command("train-mask", train.command("mask"), "Learn which ingredients go together."),
        _Command("train-score", train.command("score"), "Learn how much of each ingredient a recipe takes."),
        _Command("train-property", train.train_property),
        _Command("predict", predict.predict),
        _Command("convert", convert.convert),
    ),
    "In the laboratory": (
        _Command("suggest", suggest.suggest, keeps_data=True),
        _Command("review", review.review, keeps_data=True),
        _Command("backtest", backtest.backtest),
    ),
}
"""The commands, under their headings in --help."""
_NAMES = [command.name for commands in _COMMANDS.values() for command in commands]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"burgerctl {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design formulations by diffusion: one model picks the ingredients, a second their amounts.

    Try `burgerctl sample`, then `burgerctl sample --n 1e6 | burgerctl stats`.
    """


def application(only: str | None = None) -> typer.Typer:
    app = typer.Typer(
        cls=Group,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for heading, commands in _COMMANDS.items():
        for command in commands:
            if only in (None, command.name):
                function = guarded(with_groups(command.function), command.writes_recipes, command.keeps_data)
                app.command(command.name, cls=Command, help=command.help, rich_help_panel=heading)(function)
    return app


@cache
def _parser(command: str | None) -> Callable[..., object]:
    """The parser of one command, or of all. Building all of them takes longer than many a command does."""
    return typer.main.get_command(application(command))


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status. An error that a user can mend is logged, not raised."""
    with console.logging_to_stderr():
        try:
            with signals.raising():
                command = next((name for name in _NAMES if name in arguments[:1]), None)
                _parser(command)(list(arguments), prog_name="burgerctl")
        except SystemExit as done:
            return int(done.code or 0)
        except signals.Interrupted as stop:
            return 128 + stop.number
        except BurgerctlError as error:
            log.error("%s", error)
            return 2 if isinstance(error, UsageError) else 1
        except OSError as error:
            log.error("%s%s", f"{error.filename}: " if error.filename else "", error.strerror or error)
            return 1
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            if "CUDA" in str(error) or type(error).__name__ == "OutOfMemoryError":
                log.error("the GPU is out of memory; free it, or use --device cpu")
            else:
                log.error("out of memory; give the job more, or use less data")
            return 1
    return 0


def silence_libraries() -> None:
    """Keep other packages' warnings and logs from the user, unless Python was told to show warnings.

    A filter would not do: `warnings.catch_warnings` is not thread-safe, and libraries call it on workers.
    """
    if not sys.warnoptions:
        warnings.showwarning = lambda *arguments, **keywords: None
        logging.getLogger().addHandler(logging.NullHandler())
        os.environ["PYTHONWARNINGS"] = "ignore"  # for worker processes


def main() -> None:
    """Run the command in `sys.argv` as a program, and exit with its status."""
    # numpy's own pool would take every core of a shared node, and none of its products here is large.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    # A worker needs the interpreter for a moment between two kernels, and would wait 5 ms for it each time.
    sys.setswitchinterval(2e-4)
    silence_libraries()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    status = run(sys.argv[1:])
    if status == 128 + signal.SIGINT:  # a shell loop stops only if its child died of the signal
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    if status:
        sys.stderr.flush()
        os._exit(status)  # without waiting for the workers' blocks
    gc.freeze()  # otherwise the collector walks through all of torch's objects at shutdown
