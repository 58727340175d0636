"""The page of `suggest` and `review`: any batch, the campaign so far, and how good its models are."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from burgerctl.analysis.campaign_summary import CampaignSummary, Outcome
from burgerctl.analysis.changes import describe_changes
from burgerctl.analysis.effects import input_table, leading_inputs, surfaces
from burgerctl.analysis.formatting import TextTable, estimate, figure, percent, without_folder
from burgerctl.analysis.pages.html import Unbroken, document, heading, image, paragraphs, table
from burgerctl.analysis.pages.prediction import held_out_image, verdict
from burgerctl.analysis.plots import campaign as plots
from burgerctl.analysis.plots.prediction import maps
from burgerctl.data.errors import counted, listing
from burgerctl.data.recipes import Record
from burgerctl.data.records.results import UNFAMILIAR, is_cut_off, predictions_in
from burgerctl.prediction.notes import describe_relations, describe_shifts, describe_suspect
from burgerctl.prediction.surrogate import Surrogate

_RECIPES_A_TABLE = 8
_MAX_CHANGES = 8
_MAX_PAIRED_GOALS = 4
_MAX_BEST, _WINNERS_A_TABLE = 12, 4


def _aim(goal: Outcome) -> str:
    if goal.target is not None:
        return f"bring {goal.name} to {figure(goal.target)}"
    if not goal.sign:
        return f"bring {goal.name} within its bounds"
    return f"{'maximise' if goal.sign > 0 else 'minimise'} {goal.name}"


def _location(summary: CampaignSummary, row: int) -> str:
    """A recipe's own name, with where it was read. A file's folder is left out."""
    record = summary.record(row)
    location = without_folder(summary.origins[row])
    return f"{record['name']} ({location})" if "name" in record else location


def _best_so_far(summary: CampaignSummary) -> Iterator[str]:
    if len(summary.best) == 1:
        (row,) = summary.best
        results = ", ".join(f"{goal.label} {goal.describe(row)}" for goal in summary.goals)
        is_restricted = summary.meets_brief[row] and (~summary.meets_brief & ~summary.has_failed).any()
        yield (
            f"The best{' within the brief' if is_restricted else ''} is {_location(summary, row)}, "
            f"with an estimated {results}, from {counted(summary.replicates[row], 'reading')}."
        )
    else:
        yield f"{len(summary.best):,} of them are the best so far: no other beats them on every goal."
    if not summary.meets_brief[summary.best].any():
        yield "None of them meets the whole brief."


def _overview(summary: CampaignSummary) -> Iterator[str]:
    made, failures = len(summary.finished), int(summary.has_failed.sum())
    if not made:
        yield "Nothing is measured yet, so this batch is spread out to learn from."
        return
    if failures == made:
        yield f"So far {made:,} experiments were made, and all of them failed."
    else:
        yield f"So far {made:,} experiments were made" + (
            f", of which {failures:,} failed." if failures else "."
        )
        if summary.why_no_model:
            yield f"There is no model yet, since {summary.why_no_model}."
    if not summary.goals:
        yield "This batch is spread out to learn from."
    elif len(summary.best) and not summary.verdict:
        yield from _best_so_far(summary)
    for regressor in summary.fits:
        if regressor.is_uninformative:
            yield (
                f"For a recipe that was not made, {regressor.name} is not yet predicted better than by its "
                "mean, so the predictions do not say which new recipe is better."
            )


def _amounts(records: Sequence[Record], headers: Sequence[str], unit: str, title: str) -> TextTable:
    """A recipe in each column, so that eighty ingredients fit a page as well as three."""
    amounts = [record["ingredients"] or {} for record in records]
    names = sorted(
        {name: None for each in amounts for name in each},
        key=lambda name: -sum(each.get(name, 0) for each in amounts),
    )
    rows = [[name, *(each.get(name) for each in amounts)] for name in names]
    for name in {name: None for record in records for name in record.get("settings", ())}:
        rows.append([name, *(record.get("settings", {}).get(name) for record in records)])
    return TextTable(title + (f", in {unit}" if unit and names else ""), ["recipe", *headers], rows)


def _expectations(summary: CampaignSummary) -> TextTable:
    records, has_one_best = list(summary.batch.recipes), len(summary.best) == 1
    # The chance of success is in the reason.
    outcomes = {outcome.name: outcome for outcome in (*summary.goals, *summary.bounded)}
    predicted = [outcomes[name] for name, _ in predictions_in(records[0]) if name in outcomes]
    computed = [goal for goal in summary.goals if goal.name not in dict(predictions_in(records[0]))]
    against = "against the best so far" if has_one_best else "against the nearest of the best"
    header = ["", against, *(outcome.label for outcome in (*predicted, *computed)), "why"]
    changes = [""] * len(records)
    if len(summary.references):
        references = summary.finished.recipes.take(summary.references)
        changes = describe_changes(summary.batch.recipes, references, summary.unit, _MAX_CHANGES)
        if not has_one_best:
            changes = [f"{_location(summary, row)}: {text}" for row, text in zip(summary.references, changes)]
    rows = []
    for number, record in enumerate(records):
        expected = (
            Unbroken(
                estimate(
                    ends["mean"], ends["low"], ends["high"], outcomes[name].grades, is_cut_off(record, name)
                )
            )
            for name, ends in predictions_in(record)
            if name in outcomes
        )
        unfamiliar = f"; beyond the data in {listing(record[UNFAMILIAR], 4)}" if UNFAMILIAR in record else ""
        values = (float(goal.suggested[0, number]) for goal in computed)
        rows.append([str(record["id"]), changes[number], *expected, *values, record["reason"] + unfamiliar])
    return TextTable("What each changes, and its prediction with a 90% interval", header, rows)


def _batch(summary: CampaignSummary) -> Iterator[str]:
    yield heading("The batch")
    for part in summary.batch.recipes.parts(_RECIPES_A_TABLE):
        yield table(
            _amounts(list(part), [str(record["id"]) for record in part], summary.unit, "What to make")
        )
    if summary.goals:
        yield table(_expectations(summary))


def _regressor(summary: CampaignSummary, goal: Outcome) -> Surrogate | None:
    return next((regressor for regressor in summary.fits if regressor.name == goal.name), None)


def _pairs(summary: CampaignSummary) -> list[tuple[Outcome, Outcome]]:
    """The goals in pairs. A single goal stands against a bounded result, or else its leading input."""
    first, *others = summary.goals
    if others:
        return [(second, first) for first, second in combinations(summary.goals[:_MAX_PAIRED_GOALS], 2)]
    if summary.bounded or (regressor := _regressor(summary, first)) is None:
        return [(outcome, first) for outcome in summary.bounded[:3]]
    if not (leading := leading_inputs(regressor, summary.finished)):
        return []
    name, column = leading[0]
    names = summary.finished.recipes.names
    made, suggested = (input_table(each, names)[:, column] for each in (summary.finished, summary.batch))
    return [(Outcome(name, name, 0, None, made, np.tile(made, (3, 1)), np.tile(suggested, (3, 1))), first)]


def _winners(summary: CampaignSummary) -> Iterator[str]:
    """The best recipe or the front, with what goes into each and what it is estimated to give."""
    if not len(summary.best):
        return
    shown = summary.best[np.unique(np.linspace(0, len(summary.best) - 1, _MAX_BEST).round().astype(int))]
    yield heading(
        "The best so far" if len(shown) == len(summary.best) else f"{len(shown)} of the best so far"
    )
    for rows in np.array_split(shown, -(-len(shown) // _WINNERS_A_TABLE)):
        headers = [_location(summary, row) for row in rows]
        amounts = _amounts(list(map(summary.record, rows)), headers, summary.unit, "What goes in")
        figures: list[list[object]] = []
        for outcome in (*summary.goals, *summary.bounded):
            _, low, high = outcome.estimated[:, rows[0]]
            title = f"{outcome.label}, with a 90% interval" if low < high else outcome.label
            figures.append([title, *(Unbroken(outcome.describe(row)) for row in rows)])
        figures.append(["readings", *summary.replicates[rows].tolist()])
        chance = "chance to be the best" if len(summary.best) == 1 else "chance to be on the front"
        figures.append([chance, *map(percent, summary.chance_best[rows])])
        yield table(amounts._replace(rows=[*amounts.rows, *figures]))


def _so_far(summary: CampaignSummary, ids: Sequence[object]) -> Iterator[str]:
    yield heading("The campaign so far")
    yield paragraphs(
        ["The experiments stand in the order of their rows. The line follows the best of today's estimates."]
    )
    yield image(lambda: plots.progress(summary), "The results, and the best so far, against experiments made")
    if pairs := _pairs(summary):
        is_trade_off = len(summary.goals) > 1 or summary.bounded
        yield heading("The trade-off" if is_trade_off else f"Against {pairs[0][0].name}, which matters most")
        yield image(lambda: plots.trade_offs(summary, pairs, ids), "Measured, failed and suggested recipes")


def _maps(summary: CampaignSummary, ids: Sequence[object]) -> Iterator[str]:
    for goal in summary.goals:
        if not len(summary.best) or (regressor := _regressor(summary, goal)) is None:
            continue
        row = summary.best[goal.utility(goal.estimated[0, summary.best]).argmax()]
        candidates = surfaces(regressor, summary.finished, summary.batch, row)
        if not (drawn := [surface for surface in candidates if np.isfinite(surface.predicted).sum() > 10]):
            continue
        names = listing(list({name: None for surface in drawn for name in surface.names}))
        words = f"These move {goal.name} most: {names}. "
        if drawn[0].is_ternary:
            total = figure(drawn[0].points[0].sum())
            words += f"The three sum to {total}, and the marks show their proportions. Grey is untried. "
        if len(summary.finished.recipes.names) + len(summary.finished.settings) > len(drawn[0].names):
            words += f"All else follows {_location(summary, row)}; the marked recipes differ in that too."
        yield heading(f"A map of {goal.name}")
        lines = [words]
        if regressor.is_uninformative:
            lines.append("The model is too poor yet for this map to be trusted.")
        yield paragraphs(lines)
        yield image(
            partial(maps, goal.label, drawn, summary.has_failed, ids, goal.sign < 0),
            f"Predicted {goal.name} over {names}",
        )


def _trust(summary: CampaignSummary) -> Iterator[str]:
    if summary.fits:
        yield heading("How far to trust the model")
        caveat = (
            "Each recipe was predicted by a model that had not seen it. Beyond the data, errors are larger."
        )
        relations = (f"Note that {words}." for each in summary.results for words in describe_relations(each))
        yield paragraphs([*(verdict(regressor) for regressor in summary.fits), caveat, *relations])
        yield '<div class="grid">' + "".join(held_out_image(fit) for fit in summary.fits) + "</div>"


def _suspects(summary: CampaignSummary) -> Iterator[str]:
    if any(map(len, summary.results)):
        yield heading("Suspect rows")
        lines = [
            describe_suspect(each.name, suspect)
            for each in summary.results
            for suspect in each.distinct_suspects
        ]
        shifts = [f"{words}." for each in summary.results for words in describe_shifts(each)]
        yield paragraphs([*(lines or ["No result stands out from the others."]), *shifts])


def page(summary: CampaignSummary) -> str:
    count, aims = len(summary.batch), " and ".join(map(_aim, summary.goals)) or "start from"
    headline = f"{counted(count, 'experiment')} to {aims}" if count else f"The campaign to {aims}"
    parts = [paragraphs([*summary.verdict, " ".join(_overview(summary))], "verdict")]
    if count:
        parts += _batch(summary)
    parts += _winners(summary)
    if summary.goals and len(summary.finished):
        ids = [record["id"] for record in summary.batch.recipes]
        parts += [*_so_far(summary, ids), *_maps(summary, ids), *_trust(summary)]
    return document(headline, [*parts, *_suspects(summary)], "A prediction is no measurement.")
