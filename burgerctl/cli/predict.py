from functools import partial
from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import Files, OutputFlags, Threads
from burgerctl.cli.flags.table import ReadingFlags
from burgerctl.cli.terminal import streams
from burgerctl.machine.hardware import available_cpus


def predict(
    *,
    model: Annotated[str, Option(metavar="DIR", help="The folder that train-property wrote.")],
    files: Files = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Give every recipe this setting. Repeatable."),
    ] = None,
    confidence: Annotated[
        float, Option(metavar="X", help="The share of measurements that should fall from low to high.")
    ] = 0.9,
    reading: ReadingFlags,
    output: OutputFlags,
    threads: Threads = None,
) -> None:
    """Add to each recipe what is expected of it, with an interval."""
    sources, kind = streams.inputs(files), output.kind(readable=True)
    streams.one_stdin(*sources)
    from burgerctl.cli.terminal.results import deliver_from_workers
    from burgerctl.data.numbers import setting_values
    from burgerctl.prediction.predict import PredictionJob

    job = PredictionJob(model, setting_values(settings or ()), confidence, reading.layout())
    items = streams.fitting(streams.with_progress(job.read(sources), sources), kind)
    results = partial(job.results, items, threads or available_cpus())
    deliver_from_workers(results, kind, job.predictor.unit, output.path, grades=job.predictor.grades)
