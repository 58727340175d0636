"""`annotate`: add computed properties to each recipe."""

from functools import partial
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, MachineFlags, MatchingFiles, OutputFlags, Properties
from burgerctl.cli.terminal import streams


def annotate(
    *,
    files: Files = None,
    properties: Properties = None,
    matching: MatchingFiles = None,
    model: Annotated[
        str | None, Option(metavar="DIR|NAME", help="The model that gives the likelihood. Default: burger.")
    ] = None,
    likelihood: Annotated[bool, Option(help="The log-probability of the ingredient list.")] = True,
    reference: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Add the nearest of these recipes, the distance, and the fewest differences."
        ),
    ] = None,
    output: OutputFlags,
    machine: MachineFlags,
) -> None:
    """Add nutrition, your own properties and the likelihood to each recipe."""
    sources = streams.inputs(files)
    output_format = output.kind(readable=False)
    streams.one_stdin(*sources, reference, *(properties or ()), *(matching or ()))
    from burgerctl.analysis.annotation import Annotator
    from burgerctl.cli.terminal.results import deliver_from_workers
    from burgerctl.data.recipes import Recipes
    from burgerctl.food.matching import Matching
    from burgerctl.formats.model_input import input_for, read_for

    known = None if reference is None else Recipes.join(read_for(model, [reference]))
    annotator = Annotator(properties or (), Matching(matching or ()), model, likelihood, known)
    items = streams.with_progress(input_for(model, sources, may_be_empty=True), sources)
    job = annotator.job(streams.fitting(items, output_format), machine.device)
    results = partial(job.results, machine.workers)
    deliver_from_workers(results, output_format, job.unit, output.path, matching=annotator.matching)
