"""The findings in words, and as the tables that the terminal and the report both show."""

import numpy as np

from burgerctl.analysis import comparison
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.formatting import METRICS, TextTable
from burgerctl.data.errors import listing
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.summary import COMMON_ENOUGH

_LEEWAY = 1.5
"""A gap counts as real when it is this many times what chance alone would leave."""


def headline(findings: ComparisonReport) -> str:
    ours = findings.ours
    return (
        f"{ours.recipes:,} recipe{'s' * (ours.recipes > 1)} of {np.count_nonzero(ours.counts):,} "
        f"ingredients, {ours.counts.sum() / ours.recipes:.1f} to a recipe"
    )


def _fidelity(findings: ComparisonReport) -> str:
    ours, theirs, found = findings.ours, findings.theirs, findings.comparison
    if theirs is None or findings.reference is None:
        return "There is no reference to compare with; name one with --reference or --model."
    doubt = 1 / ours.recipes + 1 / theirs.recipes

    def by_chance(shares: Floats) -> Floats:
        """The mean absolute difference of two samples' frequencies."""
        return np.sqrt(2 / np.pi * shares * (1 - shares) * doubt)

    used = (ours.counts + theirs.counts) > 0
    (compared,) = np.nonzero(theirs.counts >= COMMON_ENOUGH)
    allowed = {
        "size": (
            1 - (found["count_overlap"] or 0),
            by_chance(theirs.sizes / theirs.recipes).sum() / 2,
        ),
        "ingredient frequencies": (
            found["prevalence_mae"],
            100 * by_chance(comparison.prevalence(theirs))[used].sum() / max(1, used.sum()),
        ),
    }
    if len(compared):
        # Two samples of a normal law lie 1.29 σ √(1/n + 1/m) apart in Wasserstein distance.
        spreads = [_spread(*theirs.log_amounts(i)) for i in compared.tolist()]
        counts = theirs.counts[compared]
        gaps = 1.29 * np.array(spreads) * np.sqrt(doubt * theirs.recipes / counts)
        allowed["amounts"] = found["amount_distance"], np.average(gaps, weights=counts)
    off = [
        what for what, (gap, chance) in allowed.items() if gap is not None and gap > _LEEWAY * chance + 1e-3
    ]
    against = f"{findings.reference.label} ({theirs.recipes:,} recipes)"
    if off:
        return f"These recipes differ from {against} in {_joined(off)}, by more than chance."
    checked = _joined([what for what, (gap, _) in allowed.items() if gap is not None])
    return f"These recipes match {against}, within chance, in {checked}."


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _spread(logs: Floats, counts: Ints) -> float:
    if not len(logs):
        return 0.0
    return float(np.sqrt(np.average((logs - np.average(logs, weights=counts)) ** 2, weights=counts)))


def verdict(findings: ComparisonReport) -> list[str]:
    found, lines = findings.comparison, [_fidelity(findings)]
    novelty = f"{found['distinct']:.1%} of the ingredient lists are different"
    if found["copy_rate"] is None:
        lines.append(f"{novelty}. Copies of known recipes are counted with --reference FILE.")
    else:
        lines.append(
            f"{novelty}, and {found['copy_rate']:.1%} are a reference recipe's "
            f"({found['real_copy_rate']:.1%} among real recipes)."
        )
    if (auc := found["detection"]) is not None:
        ease = "hardly" if auc < 0.6 else "sometimes" if auc < 0.75 else "easily"
        lines.append(f"A random forest can {ease} tell them from held-out recipes (AUC {auc:.2f}).")
    return lines


def metrics(findings: ComparisonReport) -> TextTable:
    rows = [[key, value, METRICS[key]] for key, value in findings.comparison.items() if value is not None]
    return TextTable("Metrics", ["metric", "value", "meaning"], rows)


def listings(findings: ComparisonReport) -> list[TextTable]:
    """Sizes, ingredients, pairs, settings and properties, each beside the reference's if there is one."""
    sides = [side for side in (findings.ours, findings.theirs) if side is not None]
    beside = ["reference"] * (len(sides) - 1)

    def ingredients(title: str, chosen: Ints) -> TextTable:
        header = ["ingredient", "in % of recipes", *beside]
        columns = [(100 * comparison.prevalence(side)).round(2) for side in sides]
        if not any(side.unweighed for side in sides):
            header += [f"mean {findings.unit or 'amount'} a recipe", *beside]
            columns += [comparison.mean_amounts(side) for side in sides]
        return TextTable(title, header, [[sides[0].names[i], *(c[i] for c in columns)] for i in chosen])

    sizes = [
        [label, side.counts.sum() / side.recipes]
        + [
            int(np.searchsorted(side.sizes.cumsum(), max(1, q * side.recipes)))
            for q in (0, 0.05, 0.5, 0.95, 1)
        ]
        for label, side in zip(["these", "reference"], sides)
    ]
    pairs = [
        [" + ".join(pair["pair"]), *(round(pair[key], 3) for key in ("r", "reference_r")[: len(sides)])]
        for pair in findings.strongest_pairs()[:5]
    ]
    measured = [
        [m.name, m.count, m.total / m.count, m.low, m.high] for m in findings.ours.properties.values()
    ]
    settings = findings.ours.settings.values()
    chosen = [[m.name, m.count, m.total / m.count, m.low, m.high] for c in settings if (m := c.numbers).count]
    categories = [
        [
            choices.numbers.name,
            choices.count,
            listing([f"{word} ({n:,})" for word, n in choices.commonest().items()]),
        ]
        for choices in settings
        if choices.categories
    ]
    tables = [
        TextTable("Ingredients per recipe", ["", "mean", "least", "5%", "median", "95%", "most"], sizes),
        ingredients("Commonest ingredients", findings.order[:10]),
        ingredients("Rarest ingredients", findings.order[10:][-5:]),
        TextTable("Strongest correlations", ["pair", "correlation", *beside], pairs),
        TextTable("Settings", ["setting", "recipes", "mean", "least", "most"], chosen),
        TextTable("Settings by category", ["setting", "recipes", "categories"], categories),
        TextTable("Properties", ["property", "recipes", "mean", "least", "most"], measured),
    ]
    return [table for table in tables if table.rows]
