"""`annotate`: add computed properties to each recipe."""

import logging
from collections.abc import Iterator
from itertools import chain
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, MachineFlags, MatchingFiles, OutputFlags, Properties
from burgerctl.cli.terminal import streams

log = logging.getLogger(__name__)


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
    from burgerctl.analysis.annotation import AnnotatedBatch, Likelihoods, with_nearest, with_totals
    from burgerctl.analysis.properties import Totals, load_properties
    from burgerctl.cli.terminal.results import deliver
    from burgerctl.data.names import mostly_among
    from burgerctl.food.matching import Matching
    from burgerctl.food.nutrition import unit_of, usual_unit
    from burgerctl.formats.reading import read_all
    from burgerctl.formats.stored.checkpoint import model_folder, read_checkpoint
    from burgerctl.models.model import Model

    reference_recipes = None if reference is None else read_all(reference)
    header = read_checkpoint(model_folder(model or "burger"), "mask").header
    batches = streams.batches(sources)
    first = next(batches)
    if likelihood and model is None and not mostly_among(first.names, first.counts(), header.names):
        log.warning("these are no burgers, so they get no likelihood; name their model with --model")
        likelihood = False
    food_matching = Matching(matching or ())
    batches = chain([first], batches)
    unit = usual_unit(first.names) if model is None else header.unit
    totals = Totals(load_properties(properties or (), first.names, food_matching), unit)
    if not (totals.columns or likelihood or reference_recipes is not None):
        log.warning("nothing to add to these recipes; see --properties, --model and --reference")
    stream: Iterator[AnnotatedBatch] = ((batch, {}) for batch in batches)
    if likelihood:
        loaded_model = Model(model or "burger", machine.device, recipes=0)
        stream = Likelihoods(loaded_model, machine.workers).stream(batches)
    if reference_recipes is not None:
        stream = with_nearest(stream, reference_recipes, machine.workers)
    output_unit = unit_of(first) if model is None else unit
    deliver(with_totals(stream, totals), output_format, output_unit, output.path, matching=food_matching)
