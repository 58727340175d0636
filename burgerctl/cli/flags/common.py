"""The flags that most commands share: the input, the output, a plot, the seed and the machine."""

import logging
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

from typer import Argument, Option

from burgerctl.cli.flags.wiring import OR_STDIN
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import Shard, checked_seed, fresh_seed, parse_shard
from burgerctl.formats.stored.output import plot_format
from burgerctl.formats.stored.overwriting import Content
from burgerctl.version import __version__

log = logging.getLogger(__name__)

# The headings in --help that several groups of flags share.
OUTPUT, RUNNING, READING = "Output", "Seed and machine", "Reading the table"


class OutputFormat(StrEnum):
    """The values of --format."""

    jsonl = "jsonl"
    table = "table"
    csv = "csv"
    xlsx = "xlsx"
    formula = "formula"
    parquet = "parquet"
    safetensors = "safetensors"


def files_argument(metavar: str, what: str) -> Any:
    """The argument that names a command's input files."""
    text = f"{what} Default: standard input."
    return Argument(metavar=metavar, help=text, default_factory=list, show_default=False)


def page_flag(contents: str) -> Any:
    """The --report flag of a page with these contents."""
    return Option(metavar="FILE", help=f"Write a page: {contents}.", rich_help_panel=OUTPUT)


Files = Annotated[list[str], files_argument("[FILE]...", "Recipes."), OR_STDIN]
DATA = files_argument("[DATA]...", "Tables or records, with results.")
Data = Annotated[list[str], DATA, OR_STDIN]
Json = Annotated[bool, Option("--json", help="One JSON object, for scripts.", rich_help_panel=OUTPUT)]
OutputFile = Annotated[
    Path | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write here, whole or not at all.",
        readable=False,
        rich_help_panel=OUTPUT,
    ),
    Content.recipes,
]
ModelFolder = Annotated[
    Path, Option("-o", "--output", metavar="DIR", help="The model's folder.", rich_help_panel=OUTPUT)
]
Threads = Annotated[
    int | None,
    Option(
        metavar="N", min=1, max=1024, help="Default: the CPUs given to this job.", rich_help_panel=RUNNING
    ),
]
Quiet = Annotated[
    bool,
    Option("--quiet", "-q", callback=console.set_quiet, help="No progress or notes.", rich_help_panel=OUTPUT),
]
Properties = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="A table of cost or the like per unit of each ingredient; or Agribalyse, for co2; or the FPED, "
        "for hei. Repeatable.",
    ),
]
MatchingFiles = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Which built-in food, or Agribalyse or FPED code, your own foods are. Repeatable.",
    ),
]


@dataclass(frozen=True)
class OutputFlags:
    """Where the results are written, and in which format."""

    heading: ClassVar[str] = OUTPUT
    file: OutputFile = None
    form: Annotated[
        OutputFormat | None,
        Option(
            "--format", case_sensitive=False, help="Default: by the suffix of -o; table on a terminal; jsonl."
        ),
    ] = None
    quiet: Quiet = False

    @property
    def path(self) -> Path | None:
        return streams.target(self.file)

    def kind(self, *, readable: bool, are_recipes: bool = True) -> str:
        """Return the output format. `readable` says that the command prints a table on a terminal."""
        return streams.choose_format(self.form, self.path, readable=readable, are_recipes=are_recipes)

    def check_json(self) -> None:
        """Refuse a format that --json contradicts."""
        if self.form not in (None, OutputFormat.jsonl):
            raise UsageError(
                f"--json gives one JSON object, and cannot be {self.form}; drop one of the flags"
            )
        streams.check_report(self.path)


@dataclass(frozen=True)
class MachineFlags:
    """The device and the number of threads to run on."""

    heading: ClassVar[str] = RUNNING
    device: Annotated[str, Option(metavar="NAME", help="auto, cpu, cuda or cuda:N.")] = "auto"
    threads: Threads = None


@dataclass(frozen=True)
class SeedFlags:
    """The random seed, which is drawn afresh if none is given."""

    heading: ClassVar[str] = RUNNING
    seed: Annotated[str | None, Option(metavar="N", help="Default: a fresh one, which is printed.")] = None

    def __post_init__(self) -> None:
        if self.seed is not None:
            checked_seed(self.seed)

    @property
    def drawn(self) -> bool:
        return self.seed is None

    @cached_property
    def number(self) -> int:
        return fresh_seed() if self.seed is None else checked_seed(self.seed)

    def announce(self, facts: Mapping[str, object]) -> None:
        """Print the version, the seed and the other facts that a log needs to repeat the run.

        A command that was given its seed and writes into a pipe stays silent, except under Slurm.
        """
        all_facts = {"version": __version__, "seed": self.number, **facts}
        line = ", ".join(f"{key} {value}" for key, value in all_facts.items())
        if self.drawn:
            console.say(line)
        elif sys.stdout is None or sys.stdout.seekable() or "SLURM_JOB_ID" in os.environ or "output" in facts:
            log.info("%s", line)


@dataclass(frozen=True)
class ShardedSeedFlags(SeedFlags):
    """A seed, and the part of its stream that this job computes."""

    shard: Annotated[
        str | None, Option(metavar="I/N|auto", help="Only part I of N, from 0; auto asks Slurm.")
    ] = None

    def part(self) -> Shard:
        """Return this job's shard, which is the whole run without --shard."""
        if self.shard is None:
            return Shard(0, 1)
        if self.drawn:
            raise UsageError("--shard needs --seed, the same for every shard")
        return parse_shard(self.shard, os.environ)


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
