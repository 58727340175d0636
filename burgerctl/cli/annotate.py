import logging
from itertools import chain
from typing import Annotated

from typer import Option

from burgerctl.cli import options, streams
from burgerctl.cpus import available_cpus

log = logging.getLogger(__name__)


def annotate(
    files: options.Files = None,
    properties: options.Properties = None,
    model: Annotated[
        str | None, Option(metavar="DIR|NAME", help="The model that gives the likelihood. Default: burger.")
    ] = None,
    likelihood: Annotated[
        bool, Option(help="The log-probability of the ingredient list. It takes most of the time.")
    ] = True,
    reference: Annotated[
        str | None, Option(metavar="FILE", help="Add the nearest of these recipes, and the distance to it.")
    ] = None,
    output: options.Output = None,
    form: options.Format = None,
    device: options.Device = "auto",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Add nutrition, your own properties and the likelihood to each recipe."""
    sources, path = streams.inputs(files), streams.target(output)
    streams.one_stdin(*sources, reference, *(properties or ()))
    kind = streams.choose_format(form, path, readable=False)
    from burgerctl.analysis.properties import unit_of
    from burgerctl.annotation import Likelihoods, annotated, knows
    from burgerctl.api import load
    from burgerctl.cli.delivery import deliver
    from burgerctl.formats.checkpoint import model_folder, read_checkpoint
    from burgerctl.formats.reading import read_all

    known = None if reference is None else read_all(reference)
    header = read_checkpoint(model_folder(model or "burger"), "mask").header
    batches = streams.batches(sources)
    first = next(batches)
    if likelihood and model is None and not knows(header.ingredients, first):
        log.warning("these are no burgers, so they get no likelihood; name their model with --model")
        likelihood = False
    likelihoods = None
    if likelihood:
        # In bfloat16 a list's value would depend on the lists beside it in its third digit.
        loaded = load(model or "burger", device=device, precision="float32")
        likelihoods = Likelihoods(loaded, threads or available_cpus())
    unit = unit_of(first) if model is None else header.unit
    deliver(annotated(chain([first], batches), properties or (), unit, likelihoods, known), kind, unit, path)
