from typing import Annotated

from typer import Option

from burgerctl.cli.flags.common import OutputFlags, Threads, files_argument
from burgerctl.cli.flags.table import ReadingFlags
from burgerctl.cli.flags.wiring import OR_STDIN
from burgerctl.cli.terminal import streams
from burgerctl.data.numbers import setting_values


def predict(
    *,
    model: Annotated[str, Option(metavar="DIR", help="The folder that train-property wrote.")],
    files: Annotated[list[str], files_argument("[FILE]...", "Recipes, or formulas such as MgB2."), OR_STDIN],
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
    kind = output.kind(readable=True)
    from burgerctl.api.learning import predicted
    from burgerctl.cli.terminal.results import deliver_from_workers

    given, watch = setting_values(settings or ()), streams.watching(files, kind)
    stream = predicted(files, model, given, confidence, reading.layout(), threads, watch)
    deliver_from_workers(stream, kind, output.path)
