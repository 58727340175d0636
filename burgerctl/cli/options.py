"""The flags that several commands share, and the parsing of their values."""

import logging
import os
import sys
from collections.abc import Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from burgerctl.cli import console
from burgerctl.counts import Shard, checked_count, checked_seed, fresh_seed, parse_number, parse_shard
from burgerctl.errors import UsageError, quote
from burgerctl.names import fold
from burgerctl.version import __version__

log = logging.getLogger(__name__)


class Form(StrEnum):
    jsonl = "jsonl"
    table = "table"
    csv = "csv"
    safetensors = "safetensors"


class Space(StrEnum):
    mask = "mask"
    weights = "weights"


Files = Annotated[
    list[str] | None,
    Argument(metavar="[FILE]...", help="Recipes. Default: standard input.", show_default=False),
]
Output = Annotated[
    Path | None,
    Option("-o", "--output", metavar="FILE", help="Write here, whole or not at all.", readable=False),
]
Format = Annotated[
    Form | None,
    Option(
        "--format", case_sensitive=False, help="Default: by the suffix of -o; table on a terminal; jsonl."
    ),
]
Seed = Annotated[str | None, Option(metavar="N", help="Default: a fresh one, which is printed.")]
Device = Annotated[str, Option(metavar="NAME", help="auto, cpu, cuda or cuda:N.")]
Threads = Annotated[
    int | None, Option(metavar="N", min=1, max=1024, help="Default: the CPUs given to this job.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", callback=console.hush, help="No progress or notes.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]
ShardText = Annotated[
    str | None, Option("--shard", metavar="I/N|auto", help="Only part I of N, from 0; auto asks Slurm.")
]
Properties = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="A table of cost, CO2 or the like per unit of each ingredient. Repeatable."),
]


def count(text: str | None, default: int) -> int:
    return default if text is None else checked_count(text, "--n")


def seed(text: str | None) -> int:
    return fresh_seed() if text is None else checked_seed(text)


def shard(text: str | None, seed_text: str | None) -> Shard:
    if text is None:
        return Shard(0, 1)
    if seed_text is None:
        raise UsageError("--shard needs --seed, the same for every shard")
    return parse_shard(text, os.environ)


def announce(facts: Mapping[str, object], *, drawn: bool) -> None:
    """What a log needs to repeat the run. A pipe that was given its seed stays silent, outside Slurm."""
    line = ", ".join(f"{key} {value}" for key, value in {"version": __version__, **facts}.items())
    if drawn:
        console.say(line)
    elif sys.stdout is None or sys.stdout.seekable() or "SLURM_JOB_ID" in os.environ or "output" in facts:
        log.info("%s", line)


def assignments(texts: Iterable[str], flag: str) -> dict[str, float | None]:
    """NAME or NAME=X, each name once."""
    found: dict[str, tuple[str, float | None]] = {}
    for text in texts:
        name, equals, number = text.rpartition("=") if "=" in text else (text, "", "")
        value = parse_number(number, f"{flag} {name.strip()}=") if equals else None
        earlier = found.get(fold(name), (name, None))[1]
        if None not in (earlier, value) and earlier != value:
            raise UsageError(f"{flag} gives {quote(name)} two values, {earlier:g} and {value:g}")
        found[fold(name)] = name.strip(), earlier if value is None else value
    return dict(found.values())


def numbers(texts: Iterable[str], flag: str) -> dict[str, float]:
    """NAME=X."""
    found = assignments(texts, flag)
    for name in (name for name, value in found.items() if value is None):
        raise UsageError(f"{flag} takes NAME=X, and {quote(name)} has no value")
    return {name: value for name, value in found.items() if value is not None}
