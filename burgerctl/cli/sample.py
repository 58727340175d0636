import logging
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli.flags.brief import BriefFlags
from burgerctl.cli.flags.common import MachineFlags, OutputFlags, ShardedSeedFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.formats.stored.output import is_special

if TYPE_CHECKING:
    from burgerctl.design.sampling.job import SamplingJob
    from burgerctl.formats.writing import Piece

log = logging.getLogger(__name__)

_FEW = 4
_MOST_CARDS = 12


@dataclass(frozen=True)
class SampleFlags:
    """How many recipes, from what, and how whole."""

    n: Annotated[
        str | None,
        Option(
            "--n", "-n", metavar="N", help=f"How many, such as 1e6. Default: {_FEW}, or one a partial recipe."
        ),
    ] = None
    model: Annotated[str, Option(metavar="DIR|NAME", help="A folder, or burger or burger-paper.")] = "burger"
    complete: Annotated[
        str | None, Option(metavar="FILE|-", help="Fill in the missing amounts of these partial recipes.")
    ] = None
    add_ingredients: Annotated[
        bool, Option("--add-ingredients", help="Let --complete add ingredients too.")
    ] = False
    masks_only: Annotated[bool, Option("--masks-only", help="Ingredient lists, without amounts.")] = False

    def __post_init__(self) -> None:
        if self.add_ingredients and self.complete is None:
            raise UsageError("--add-ingredients goes with --complete")


def sample(
    wanted: SampleFlags,
    brief: BriefFlags,
    output: OutputFlags,
    seed: ShardedSeedFlags,
    machine: MachineFlags,
    precision: Annotated[
        str, Option(metavar="NAME", help="float32, or auto: bfloat16 for a paper model, if the CPU has it.")
    ] = "auto",
    resume: Annotated[
        bool, Option("--resume", help="Go on with an interrupted -o FILE, if there is one.")
    ] = False,
) -> None:
    """Generate recipes, freely or to a brief."""
    count = None if wanted.n is None else checked_count(wanted.n, "--n")
    path, kind, part = output.path, output.kind(readable=True), seed.part()
    if resume and (path is None or kind == "table" or is_special(path)):
        raise UsageError("--resume needs -o with a .jsonl, .csv or .safetensors file")
    streams.one_stdin(wanted.complete, *brief.files)
    from burgerctl.design.sampling.job import SamplingJob, read_partial
    from burgerctl.design.sampling.sampler import Sampler
    from burgerctl.formats.stored.journal import earlier_run
    from burgerctl.models.gpus import UNCOUNTED
    from burgerctl.models.model import Model

    terms, number = brief.parse(), seed.number
    if resume and path and seed.drawn:
        number = (earlier_run(path) or {}).get("seed", number)
    expected = _FEW if wanted.complete is None else UNCOUNTED
    model = Model(wanted.model, machine.device, precision, expected if count is None else count)
    sampler = Sampler(
        model,
        terms,
        number,
        masks_only=wanted.masks_only,
        threads=machine.threads,
        completing=wanted.complete is not None,
    )
    partial = None if wanted.complete is None else read_partial(wanted.complete, model.unit)
    if count is None:
        count = _FEW if partial is None else len(partial)
    order = SamplingJob(sampler, count, *part.span(count), partial, wanted.add_ingredients)

    if count:
        facts = {"seed": number, "device": model.device, "model": model.hash}
        seed.announce(facts | ({"shard": part} if seed.shard else {}) | ({"output": path} if path else {}))
    if kind == "table":
        _show(order, path, everything=output.form is not None)
    else:
        _write(order, kind, path, resume, with_header=part.number == 0 and (count > 0 or path is not None))


def _show(order: "SamplingJob", path: Path | None, everything: bool) -> None:
    from burgerctl.cli.terminal.cards import cards

    stop = order.stop if everything else min(order.stop, order.start + _MOST_CARDS)
    batches, sampler = order.batches(order.start, stop, list), order.sampler
    streams.emit(cards(batches, sampler.model.unit, path, sampler.matching), path)
    if stop < order.stop:
        log.info("these are the first %d; redirect the output or use -o for all of them", _MOST_CARDS)


def _write(order: "SamplingJob", kind: str, path: Path | None, resume: bool, with_header: bool) -> None:
    from burgerctl.formats.writing import SampleFormat

    writer = SampleFormat(kind, order.table, order.sampler.model.unit)
    header = writer.header() if with_header else b""
    shown = path is not None or not sys.stdout.isatty()
    with console.Progress("recipes", order.stop - order.start, shown=shown) as progress:

        def pieces(done: int) -> Iterator["Piece"]:
            for piece in order.batches(order.start + done, order.stop, writer.piece):
                yield piece
                progress.update(done := done + piece[1])

        if path is None or is_special(path):
            streams.emit(writer.stream(pieces(0), header), path)
        else:
            writer.write(path, pieces, header, order.fingerprint | {"format": kind}, resume)
