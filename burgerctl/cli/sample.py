"""`sample`: generate recipes, freely or to a brief."""

import logging
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from typer import Option

from burgerctl.api.arguments import DEFAULT_COUNT, SHORTLIST_COUNT
from burgerctl.cli.flags.brief import STEERING, BriefFlags
from burgerctl.cli.flags.common import OUTPUT, RUNNING, MachineFlags, OutputFlags, ShardedSeedFlags
from burgerctl.cli.flags.wiring import REPLACEABLE
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.formats.compression import compression_of
from burgerctl.formats.stored.output import is_special

if TYPE_CHECKING:
    from burgerctl.formats.writing import Piece
    from burgerctl.sampling.job import SamplingJob

log = logging.getLogger(__name__)

_MAX_CARDS = 12


@dataclass(frozen=True)
class SampleFlags:
    """How many recipes to make, with which model, and whether to complete partial ones or omit amounts."""

    heading: ClassVar[str] = "What to make"
    n: Annotated[
        str | None,
        Option(
            "--n",
            "-n",
            metavar="N",
            help=f"How many, such as 1e6. Default: {DEFAULT_COUNT}, {SHORTLIST_COUNT} with a goal, "
            "or one a partial recipe.",
        ),
    ] = None
    model: Annotated[
        str,
        Option(
            metavar="DIR|NAME",
            help="A folder; or burger, compounds, superconductors, burger-paper, burger-paper-regularised.",
        ),
    ] = "burger"
    complete: Annotated[
        str | None,
        Option(
            metavar="FILE|-", help="Fill in the missing amounts of these partial recipes, or La2-xSrxCuO4."
        ),
        REPLACEABLE,
    ] = None
    add_ingredients: Annotated[
        bool, Option("--add-ingredients", help="Let --complete add ingredients too.")
    ] = False
    masks_only: Annotated[bool, Option("--masks-only", help="Ingredient lists, without amounts.")] = False

    def __post_init__(self) -> None:
        if self.add_ingredients and self.complete is None:
            raise UsageError("--add-ingredients goes with --complete")


@dataclass(frozen=True)
class SearchFlags:
    """The goals of a shortlist, how far apart results are to be, and what to replace."""

    heading: ClassVar[str] = "The best and the new"
    maximize: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Give a varied shortlist of the best, by a predicted or summed property. "
            "Several goals give their trade-offs.",
        ),
    ] = None
    minimize: Annotated[list[str] | None, Option(metavar="NAME", help="The same, but lower is better.")] = (
        None
    )
    min_distance: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The share of the total that must move between two results. "
            "Default: 0.03 with a goal or --novel.",
        ),
    ] = None
    novel: Annotated[
        list[str] | None, Option(metavar="FILE", help="Keep that far from these recipes too. Repeatable.")
    ] = None
    new_lists: Annotated[bool, Option("--new-lists", help="Avoid their lists of ingredients as well.")] = (
        False
    )
    replace: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With --near: change only this ingredient, for what is most like it.",
            rich_help_panel=STEERING,
        ),
    ] = None


def sample(
    flags: SampleFlags,
    search: SearchFlags,
    brief: BriefFlags,
    output: OutputFlags,
    seed: ShardedSeedFlags,
    machine: MachineFlags,
    precision: Annotated[
        str,
        Option(
            metavar="NAME",
            help="float32, or auto: TF32 on a GPU, and bfloat16 for a paper model if the CPU has it.",
            rich_help_panel=RUNNING,
        ),
    ] = "auto",
    resume: Annotated[
        bool,
        Option(
            "--resume", help="Go on with an interrupted -o FILE, if there is one.", rich_help_panel=OUTPUT
        ),
    ] = False,
) -> None:
    """Generate recipes, freely or to a brief."""
    count = None if flags.n is None else checked_count(flags.n, "--n")
    path = output.path
    output_format = output.kind(readable=True)
    shard = seed.part()
    if resume and (path is None or output_format in ("table", "xlsx") or is_special(path)):
        raise UsageError("--resume needs -o with a .jsonl, .csv, .parquet or .safetensors file")
    if count is not None:
        streams.check_rows(len(range(*shard.span(count))), output_format)
    from burgerctl.api.sampling import load_to_resume, sampling_job
    from burgerctl.formats.records.formulas import require_elements

    parsed_brief = brief.parse(
        replace=search.replace,
        min_distance=search.min_distance,
        novel=search.novel,
        new_lists=search.new_lists or None,
    )
    model, saved_seed = load_to_resume(flags.model, machine.device, precision, path if resume else None)
    seed_number = saved_seed if seed.drawn and saved_seed is not None else seed.number
    if output_format == "formula":
        require_elements(model.ingredients)
    job = sampling_job(
        model,
        parsed_brief,
        seed_number,
        count,
        shard.span,
        masks_only=flags.masks_only,
        threads=machine.threads,
        maximize=search.maximize or (),
        minimize=search.minimize or (),
        complete=flags.complete,
        grow=flags.add_ingredients,
    )
    streams.check_rows(job.stop - job.start, output_format)
    if job.n:
        facts = {"seed": seed_number, "device": job.plan.model.device, "model": model.hash}
        seed.announce(facts | ({"shard": shard} if seed.shard else {}) | ({"output": path} if path else {}))
    if output_format == "table":
        _show_cards(job, path, show_all=output.form is not None)
    elif output_format == "xlsx":
        from burgerctl.cli.terminal.results import deliver

        deliver(job.batches(job.start, job.stop, lambda batch: batch), output_format, job.unit, path)
    else:
        with_header = shard.number == 0 and (job.n > 0 or path is not None)
        _write(job, output_format, path, resume, with_header)


def _show_cards(job: "SamplingJob", path: Path | None, show_all: bool) -> None:
    """Print the recipes as cards: only the first few, unless `show_all`."""
    from burgerctl.cli.terminal.cards import cards

    stop = job.stop if show_all else min(job.stop, job.start + _MAX_CARDS)
    batches = job.batches(job.start, stop, list)
    streams.emit_text(cards(batches, job.unit, path, job.symbols.matching, job.plan.model.input.units), path)
    if stop < job.stop:
        log.info("these are the first %d; redirect the output or use -o for all of them", _MAX_CARDS)


def _write(
    job: "SamplingJob", output_format: str, path: Path | None, resume: bool, with_header: bool
) -> None:
    """Write the recipes as records, with progress. A run into a regular file can be resumed."""
    from burgerctl.formats.writing import SampleFormat

    writer = SampleFormat(output_format, job.table, job.unit, compression_of(path))
    header = writer.header(is_first_shard=with_header)
    show_progress = path is not None or not sys.stdout.isatty()
    with console.Progress("recipes", job.stop - job.start, shown=show_progress) as progress:

        def pieces(done: int) -> Iterator["Piece"]:
            for piece in job.pieces(job.start + done, job.stop, writer):
                yield piece
                progress.update(done := done + piece[1])

        if path is None or is_special(path):
            streams.emit(writer.stream(pieces(0), header), path, are_samples=True)
        else:
            writer.write(path, pieces, header, job.fingerprint | {"format": output_format}, resume)
