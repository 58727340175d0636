"""`annotate`: add computed properties to each recipe."""

from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, MachineFlags, MatchingFiles, OutputFlags, Properties
from burgerctl.cli.terminal import streams


def annotate(
    *,
    files: Files,
    properties: Properties = None,
    matching: MatchingFiles = None,
    model: Annotated[
        str | None, Option(metavar="DIR|NAME", help="The model that gives the likelihood. Default: burger.")
    ] = None,
    likelihood: Annotated[bool, Option(help="The log-probability of the ingredient list.")] = True,
    reference: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Add the nearest of these recipes, its results, and how each differs from it.",
        ),
    ] = None,
    output: OutputFlags,
    machine: MachineFlags,
) -> None:
    """Add nutrition, your own properties and the likelihood to each recipe."""
    output_format = output.kind(readable=False)
    from burgerctl.api.judging import annotated
    from burgerctl.cli.terminal.results import deliver_from_workers

    tables, foods, watch = properties or (), matching or (), streams.watching(files, output_format)
    stream = annotated(
        files, tables, foods, model, likelihood, reference, machine.device, machine.threads, watch
    )
    deliver_from_workers(stream, output_format, output.path)
