from typing import Annotated

from typer import Option

from burgerctl.api.arguments import save_plot
from burgerctl.cli.flags.brief import BriefFlags, GoalFlags
from burgerctl.cli.flags.common import Data, Json, PlotFlags, Quiet, SeedFlags, Threads
from burgerctl.cli.flags.table import ResultFlags
from burgerctl.cli.terminal import console, streams


def backtest(
    *,
    data: Data,
    goals: GoalFlags,
    results: ResultFlags,
    initial: Annotated[
        int, Option(metavar="N", min=1, help="The random rows that a campaign starts from.")
    ] = 20,
    rounds: Annotated[int, Option(metavar="N", min=1, help="Its batches.")] = 5,
    repeats: Annotated[int, Option(metavar="N", min=1, max=10_000, help="The campaigns to average.")] = 20,
    brief: BriefFlags,
    as_json: Json = False,
    picture: PlotFlags,
    seed: SeedFlags,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Replay `suggest` on a measured table with its results hidden, beside choosing at random.

    Only the rows that obey the brief take part.
    """
    import msgspec

    from burgerctl.api.laboratory import replayed
    from burgerctl.cli.terminal import cards

    request = goals.parse(brief.parse(), seed.number, threads, results)
    with console.Progress("campaigns", repeats) as progress:
        result = replayed(request, data, initial, rounds, repeats, progress.advance)
    seed.announce({})
    if picture.plot is not None:
        from burgerctl.analysis.plots import campaign as plots

        save_plot(picture.plot, lambda: plots.backtest_progress(result))
    title, header, rows = result.listing()
    words = map(cards.plain, ["", *result.verdict()])
    text = cards.rendered(
        [
            cards.plain(result.headline(), "bold"),
            cards.plain(""),
            cards.plain(title, "bold"),
            cards.table(header, rows),
            *words,
        ],
        None,
    )
    streams.emit([msgspec.json.encode(result.as_json()) + b"\n" if as_json else text], None)
