from pathlib import Path
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.brief import BATCH, BriefFlags, GoalFlags
from burgerctl.cli.flags.common import OUTPUT, Data, MachineFlags, OutputFlags, SeedFlags
from burgerctl.cli.flags.table import ResultFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.formats.stored.output import check_folder
from burgerctl.formats.stored.overwriting import Content


def suggest(
    *,
    data: Data = None,
    goals: GoalFlags,
    results: ResultFlags,
    brief: BriefFlags,
    same: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A setting of which the whole batch shares one value. Repeatable.",
            rich_help_panel=BATCH,
        ),
    ] = None,
    control: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A made recipe to repeat in the batch, by its name or id. Repeatable.",
            rich_help_panel=BATCH,
        ),
    ] = None,
    pending: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Experiments under way, which are not repeated. Repeatable.",
            rich_help_panel=BATCH,
        ),
    ] = None,
    candidates: Annotated[
        str | None, Option(metavar="FILE", help="Choose only among these recipes.", rich_help_panel=BATCH)
    ] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="DIR|NAME",
            help="A diffusion model that offers further candidates.",
            rich_help_panel=BATCH,
        ),
    ] = None,
    scale_to: Annotated[
        str | None,
        Option(
            metavar="X",
            help="Add a sheet to the workbook with the weights for batches of X.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    report: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write a page: the batch, the campaign, and the model.",
            rich_help_panel=OUTPUT,
        ),
        Content.page,
    ] = None,
    output: OutputFlags,
    seed: SeedFlags,
    machine: MachineFlags,
) -> None:
    """Choose the next experiments, from those measured so far; or with only --vary, design the first.

    In a plain table, the columns that goals name are taken for results, and those of --set for settings.
    A sheet from -o has empty columns for the results; once they are filled in, give it as further DATA.
    """
    others = [*(pending or ()), candidates, *brief.files, *results.files]
    sources = data or (["-"] if "-" not in others and streams.is_piped() else [])
    path = output.path
    kind = output.kind(readable=True)
    if scale_to is not None and kind != "xlsx":
        raise UsageError(
            "--scale-to adds a sheet to a workbook; give -o FILE.xlsx, or scale the recipes with --total"
        )
    streams.one_stdin(*sources, *others)
    for target in filter(None, (path, report)):
        check_folder(target)
    from burgerctl.cli.terminal.results import deliver
    from burgerctl.formats.records.weighing import BatchSize
    from burgerctl.optimisation.inputs import InputRecipes
    from burgerctl.optimisation.suggest import suggest

    size = None if scale_to is None else BatchSize.parse(scale_to)
    request = goals.parse(brief.parse(), seed.number, machine.threads, results, same or (), control or ())
    offered = None if candidates is None else [candidates]
    inputs = InputRecipes.read(request, sources, pending or (), offered, model, machine.device)
    with console.Progress("steps", None) as progress:
        batch = suggest(inputs, request, progress=progress.advance)
    seed.announce({"output": path} if path else {})
    schema = inputs.data.schema
    if kind == "xlsx":
        streams.emit_text([batch.workbook(schema.units, size)], path)
    else:
        deliver(
            [batch.recipes],
            kind,
            batch.unit,
            path,
            batch.awaited,
            batch.matching,
            schema.units,
            schema.grades,
        )
    if report is not None:
        streams.emit([batch.page()], report)
