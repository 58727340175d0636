from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from typer import Option

from burgerctl.cli.flags.brief import BATCH, BriefFlags, GoalFlags
from burgerctl.cli.flags.common import DATA, OUTPUT, MachineFlags, OutputFlags, SeedFlags, page_flag
from burgerctl.cli.flags.table import ResultFlags, repeatable
from burgerctl.cli.flags.wiring import OR_PIPE
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.formats.stored.output import check_folder
from burgerctl.formats.stored.overwriting import Content


@dataclass(frozen=True)
class BatchFlags:
    """What a batch shares and repeats, and what it is chosen from."""

    heading: ClassVar[str] = BATCH
    same: Annotated[
        list[str] | None, repeatable("--same", "NAME", "A setting of which the whole batch shares one value.")
    ] = None
    control: Annotated[
        list[str] | None,
        repeatable("--control", "NAME", "A made recipe to repeat in the batch, by its name or id."),
    ] = None
    pending: Annotated[
        list[str] | None, repeatable("--pending", "FILE", "Experiments under way, which are not repeated.")
    ] = None
    candidates: Annotated[str | None, Option(metavar="FILE", help="Choose only among these recipes.")] = None
    model: Annotated[
        str | None, Option(metavar="DIR|NAME", help="A diffusion model that offers further candidates.")
    ] = None


def suggest(
    *,
    data: Annotated[list[str], DATA, OR_PIPE],
    goals: GoalFlags,
    results: ResultFlags,
    brief: BriefFlags,
    flags: BatchFlags,
    scale_to: Annotated[
        str | None,
        Option(
            metavar="X",
            help="Add a sheet to the workbook with the weights for batches of X.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    report: Annotated[Path | None, page_flag("the batch, the campaign, and the model"), Content.page] = None,
    output: OutputFlags,
    seed: SeedFlags,
    machine: MachineFlags,
) -> None:
    """Choose the next experiments, from those measured so far; or with only --vary, design the first.

    In a plain table, the columns that goals name are taken for results, and those of --set for settings.
    A sheet from -o has empty columns for the results; once they are filled in, give it as further DATA.
    """
    path = output.path
    kind = output.kind(readable=True)
    if scale_to is not None and kind != "xlsx":
        raise UsageError(
            "--scale-to adds a sheet to a workbook; give -o FILE.xlsx, or scale the recipes with --total"
        )
    for target in filter(None, (path, report)):
        check_folder(target)
    from burgerctl.api.laboratory import next_batch
    from burgerctl.cli.terminal.results import deliver
    from burgerctl.formats.records.weighing import BatchSize

    size = None if scale_to is None else BatchSize.parse(scale_to)
    request = goals.parse(
        brief.parse(), seed.number, machine.threads, results, flags.same or (), flags.control or ()
    )
    offered = None if flags.candidates is None else [flags.candidates]
    with console.Progress("steps", None) as progress:
        batch, schema = next_batch(
            request, data, flags.pending or (), offered, flags.model, machine.device, progress.advance
        )
    seed.announce({"output": path} if path else {})
    if kind == "xlsx":
        streams.emit_text([batch.workbook(schema.units, size)], path)
    else:
        deliver(
            [batch.recipes],
            kind,
            batch.unit,
            path,
            batch.to_measure,
            batch.matching,
            schema.units,
            schema.grades,
        )
    if report is not None:
        streams.emit([batch.page()], report)
