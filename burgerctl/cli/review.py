from pathlib import Path
from typing import Annotated

from typer import Option

from burgerctl.api.arguments import save_plot
from burgerctl.cli.flags.brief import BriefFlags, GoalFlags
from burgerctl.cli.flags.common import OUTPUT, Data, OutputFlags, PlotFlags, SeedFlags, Threads, page_flag
from burgerctl.cli.flags.table import ResultFlags
from burgerctl.cli.terminal import streams
from burgerctl.formats.stored.output import check_folder
from burgerctl.formats.stored.overwriting import Content

_DECIDING = "The decision"


def review(
    *,
    data: Data,
    goals: GoalFlags,
    results: ResultFlags,
    brief: BriefFlags,
    against: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Test each recipe's difference from this one.", rich_help_panel=_DECIDING
        ),
    ] = None,
    weighing_error: Annotated[
        str,
        Option(
            metavar="X",
            help="Of each amount: a share such as 2%, or else in their unit.",
            rich_help_panel=_DECIDING,
        ),
    ] = "1%",
    as_json: Annotated[
        bool,
        Option("--json", help="Give the verdict as JSON, in place of the recipes.", rich_help_panel=OUTPUT),
    ] = False,
    report: Annotated[
        Path | None, page_flag("the verdict, the campaign, and the model"), Content.page
    ] = None,
    picture: PlotFlags,
    output: OutputFlags,
    seed: SeedFlags,
    threads: Threads = None,
) -> None:
    """Say which of the recipes that were made to take, how sure that is, and whether to stop.

    It prints each different recipe, the best first, with its estimated true results. On a terminal it opens
    with a verdict. --n is the size of the next batch, whose gain the verdict weighs.
    """
    path = output.path
    if as_json:
        output.check_json()
    kind = "json" if as_json else output.kind(readable=True)
    for target in filter(None, (path, report, picture.plot)):
        check_folder(target)
    import msgspec

    from burgerctl.api.laboratory import reviewed
    from burgerctl.cli.terminal import cards
    from burgerctl.cli.terminal.results import deliver
    from burgerctl.optimisation.review import display

    # The same results get the same verdict, unless another seed is asked for.
    request = goals.parse(brief.parse(), 0 if seed.drawn else seed.number, threads, results)
    job, schema = reviewed(request, data, against, weighing_error)
    problem = job.current.problem
    if as_json:
        streams.emit_text([msgspec.json.encode(job.as_json()) + b"\n"], path)
    elif kind == "table":
        first, *others = job.verdict.sentences()
        tables = [cards.table(each.header, each.rows, each.title) for each in display.tables(job)]
        parts = [
            cards.plain(first, "bold"),
            *map(cards.plain, others),
            *(x for table in tables for x in ("", table)),
            "",
        ]
        best = job.recipes.part(0, min(3, len(job.standings.best)))
        shown = cards.cards(
            [best], problem.space.unit, path, problem.symbols.matching, schema.units, schema.grades
        )
        streams.emit_text([cards.rendered(parts, path), *shown], path)
    else:
        deliver([job.recipes], kind, problem.space.unit, path, units=schema.units)
    if picture.plot is not None:
        save_plot(picture.plot, lambda: display.picture(job))
    if report is not None:
        streams.emit([job.page()], report)
