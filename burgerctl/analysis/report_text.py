"""A comparison report in sentences, and as the tables that the terminal and the HTML page both show."""

import numpy as np

from burgerctl.analysis import comparison
from burgerctl.analysis.comparison_report import ComparisonReport
from burgerctl.analysis.formatting import METRICS, TextTable
from burgerctl.data.errors import counted, listing
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.summary import COMMON_ENOUGH, NumberSummary, Summary

_NOISE_MULTIPLE = 1.5
"""A difference counts as real when it is this many times what sampling noise alone would give."""
_DETECTABLE = 0.6


def headline(report: ComparisonReport) -> str:
    """Say how many recipes and ingredients there are."""
    sample = report.summary
    return (
        f"{counted(sample.recipes, 'recipe')} of {np.count_nonzero(sample.counts):,} "
        f"ingredients, {sample.counts.sum() / sample.recipes:.1f} to a recipe"
    )


def _errors(report: ComparisonReport, reference: Summary) -> dict[str, tuple[float | None, float]]:
    """For each aspect of the sample: its error, and the one that sampling noise alone would give."""
    sample, values = report.summary, report.comparison
    variance_factor = 1 / sample.recipes + 1 / reference.recipes

    def sampling_error(shares: Floats) -> Floats:
        """Return the expected absolute difference between two samples' frequencies."""
        return np.sqrt(2 / np.pi * shares * (1 - shares) * variance_factor)

    used = (sample.counts + reference.counts) > 0
    (compared,) = np.nonzero(reference.counts >= COMMON_ENOUGH)
    errors: dict[str, tuple[float | None, float]] = {
        "size": (
            1 - (values["count_overlap"] or 0),
            sampling_error(reference.sizes / reference.recipes).sum() / 2,
        ),
        "ingredient frequencies": (
            values["prevalence_mae"],
            100 * sampling_error(comparison.prevalence(reference))[used].sum() / max(1, used.sum()),
        ),
    }
    if len(compared):
        # Two samples of a normal distribution lie 1.29 σ √(1/n + 1/m) apart in Wasserstein distance.
        stds = [_weighted_std(*reference.log_amounts(i)) for i in compared.tolist()]
        counts = reference.counts[compared]
        expected_distances = 1.29 * np.array(stds) * np.sqrt(variance_factor * reference.recipes / counts)
        errors["amounts"] = values["amount_distance"], np.average(expected_distances, weights=counts)
    if values["correlation_agreement"] is not None:
        top = report.order[: comparison.TOP_CORRELATED]
        gaps = comparison.pair_correlations(sample, top) - comparison.pair_correlations(reference, top)
        errors["pairings"] = float(np.abs(gaps).mean()), np.sqrt(2 / np.pi * variance_factor)
    for aspect, key in (("charge neutrality", "neutral_share"), ("whole sites", "whole_sites_share")):
        share, real_share = values[key], values[f"real_{key}"]
        if share is not None and real_share is not None:
            errors[aspect] = real_share - share, 2 * float(sampling_error(np.array(real_share)))
    return errors


def _fidelity(report: ComparisonReport) -> str:
    """Say whether the sample differs from the reference by more than sampling noise, and in what."""
    reference = report.reference_summary
    if reference is None or report.reference is None:
        return "There is no reference to compare with; name one with --reference or --model."
    differs = {
        aspect: observed > _NOISE_MULTIPLE * expected + 1e-3
        for aspect, (observed, expected) in _errors(report, reference).items()
        if observed is not None
    }
    if comparison.differs_in_frequency(report.summary, reference).any():
        differs["ingredient frequencies"] = True
    against = f"{report.reference.label} ({reference.recipes:,} recipes)"
    if differing := [aspect for aspect in differs if differs[aspect]]:
        return f"These recipes differ from {against} in {_joined(differing)}, by more than chance."
    checked = _joined(list(differs))
    if (report.comparison["detection"] or 0) >= _DETECTABLE:
        return f"These recipes can be told from real ones, though they follow {against} in {checked}."
    return f"These recipes match {against}, within chance, in {checked}."


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _weighted_std(logs: Floats, counts: Ints) -> float:
    if not len(logs):
        return 0.0
    return float(np.sqrt(np.average((logs - np.average(logs, weights=counts)) ** 2, weights=counts)))


def verdict(report: ComparisonReport) -> list[str]:
    """Say in sentences how faithful the sample is, how novel, and how easily it is detected."""
    values = report.comparison
    lines = [_fidelity(report)]
    if report.distinctive:
        named = [
            "{ingredient} ({prevalence:.0%} against {reference_prevalence:.0%})".format(**each)
            for each in report.distinctive
        ]
        lines.append(f"What sets them apart is {_joined(named)}.")
    if (share := values["neutral_share"]) is not None:
        real = values["real_neutral_share"]
        beside = "" if real is None else f", against {real:.0%} of the reference's"
        lines.append(f"{share:.0%} of their ionic compounds are neutral{beside}.")
    if (share := values["whole_sites_share"]) is not None and values["real_whole_sites_share"] is not None:
        real = values["real_whole_sites_share"]
        lines.append(f"{share:.0%} have whole sites, against {real:.0%} of the reference's.")
    novelty = f"{values['distinct']:.1%} of the ingredient lists are different"
    if values["copy_rate"] is None:
        lines.append(f"{novelty}. Copies of known recipes are counted with --reference FILE.")
    else:
        lines.append(
            f"{novelty}, and {values['copy_rate']:.1%} are a reference recipe's "
            f"({values['real_copy_rate']:.1%} among real recipes)."
        )
    if (auc := values["detection"]) is not None:
        ease = "hardly" if auc < _DETECTABLE else "sometimes" if auc < 0.75 else "easily"
        lines.append(f"A random forest can {ease} tell them from held-out recipes (AUC {auc:.2f}).")
    return lines


def metrics_table(report: ComparisonReport) -> TextTable:
    """Tabulate the metrics that have a value, each with its meaning."""
    rows = [[key, value, METRICS[key]] for key, value in report.comparison.items() if value is not None]
    return TextTable("Metrics", ["metric", "value", "meaning"], rows)


def _size_statistics(summary: Summary) -> list[float]:
    """Return the mean number of ingredients in a recipe, and its minimum, three quantiles and maximum."""
    cumulative = summary.sizes.cumsum()
    ranks = (max(1, level * summary.recipes) for level in (0, 0.05, 0.5, 0.95, 1))
    quantiles = [int(np.searchsorted(cumulative, rank)) for rank in ranks]
    return [summary.counts.sum() / summary.recipes, *quantiles]


def _number_row(numbers: NumberSummary) -> list[object]:
    return [numbers.name, numbers.count, numbers.total / numbers.count, numbers.low, numbers.high]


def summary_tables(report: ComparisonReport) -> list[TextTable]:
    """Tabulate sizes, ingredients, pairs, settings and properties, beside the reference's if there is one."""
    summaries = [summary for summary in (report.summary, report.reference_summary) if summary is not None]
    reference_column = [] if report.reference_summary is None else ["reference"]

    def ingredients(title: str, chosen: Ints) -> TextTable:
        header = ["ingredient", "in % of recipes", *reference_column]
        columns = [(100 * comparison.prevalence(summary)).round(2) for summary in summaries]
        if not any(summary.missing_amounts for summary in summaries):
            header += [f"mean {report.unit or 'amount'} a recipe", *reference_column]
            columns += [comparison.mean_amounts(summary) for summary in summaries]
        return TextTable(title, header, [[summaries[0].names[i], *(c[i] for c in columns)] for i in chosen])

    sizes = [[label, *_size_statistics(summary)] for label, summary in zip(["these", "reference"], summaries)]
    keys = ["r", "reference_r"] if reference_column else ["r"]
    pairs = [
        [" + ".join(pair["pair"]), *(round(pair[key], 3) for key in keys)]
        for pair in report.strongest_pairs()[:5]
    ]
    properties = [_number_row(numbers) for numbers in report.summary.properties.values()]
    settings = report.summary.settings.values()
    numeric_settings = [_number_row(setting.numbers) for setting in settings if setting.numbers.count]
    categories = [
        [
            setting.numbers.name,
            setting.count,
            listing([f"{category} ({n:,})" for category, n in setting.commonest().items()]),
        ]
        for setting in settings
        if setting.categories
    ]
    tables = [
        TextTable("Ingredients per recipe", ["", "mean", "least", "5%", "median", "95%", "most"], sizes),
        ingredients("Commonest ingredients", report.order[:10]),
        ingredients("Rarest ingredients", report.order[10:][-5:]),
        TextTable("Strongest correlations", ["pair", "correlation", *reference_column], pairs),
        TextTable("Settings", ["setting", "recipes", "mean", "least", "most"], numeric_settings),
        TextTable("Settings by category", ["setting", "recipes", "categories"], categories),
        TextTable("Properties", ["property", "recipes", "mean", "least", "most"], properties),
    ]
    return [table for table in tables if table.rows]
