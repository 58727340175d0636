"""The metrics that compare two summaries. docs/metrics.md defines them."""

import numpy as np

from burgerctl.data.names import fold, key_for, like
from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.summary import COMMON_ENOUGH, Summary

TOP_CORRELATED = 50


def align(summary: Summary, reference: Summary) -> tuple[Summary, Summary]:
    """Both over one list of names: the ingredients that either holds or knows, in alphabetical order."""
    sides = summary.names, reference.names
    spellings = {key_for(*sides)(name): name for name in summary.names + reference.names}
    names = like(sorted(spellings.values(), key=lambda name: (fold(name), name)), *sides)
    return summary.over(names), reference.over(names)


def prevalence(summary: Summary) -> Floats:
    return summary.counts / summary.recipes


def mean_amounts(summary: Summary) -> Floats:
    """Per recipe, with absent counted as zero."""
    return summary.totals / summary.recipes


def commonest(summary: Summary) -> Ints:
    """The ingredients that occur, commonest first."""
    return np.argsort(-summary.counts, kind="stable")[: np.count_nonzero(summary.counts)]


def correlations(summary: Summary, ingredients: Ints) -> Floats:
    """Pearson's r between presences; zero for an ingredient that is always or never present."""
    share = prevalence(summary)[ingredients]
    covariance = summary.together[np.ix_(ingredients, ingredients)] / summary.recipes - np.outer(share, share)
    spread = np.sqrt(np.outer(share * (1 - share), share * (1 - share)))
    return np.divide(covariance, spread, out=np.zeros_like(spread), where=spread > 0)


def pair_correlations(summary: Summary, ingredients: Ints) -> Floats:
    return correlations(summary, ingredients)[np.triu_indices(len(ingredients), 1)]


def _agreement(summary: Summary, reference: Summary) -> float | None:
    top = commonest(reference)[:TOP_CORRELATED]
    ours, theirs = pair_correlations(summary, top), pair_correlations(reference, top)
    if len(ours) < 2 or np.ptp(ours) == 0 or np.ptp(theirs) == 0:
        return None
    return float(np.corrcoef(ours, theirs)[0, 1])


def _wasserstein(ours: tuple[Floats, Ints], theirs: tuple[Floats, Ints]) -> float:
    """The area between two cumulative distributions."""
    points = np.concatenate([ours[0], theirs[0]])
    steps = np.concatenate([ours[1] / ours[1].sum(), -theirs[1] / theirs[1].sum()])
    order = np.argsort(points, kind="stable")
    return float(np.abs(np.cumsum(steps[order])[:-1]) @ np.diff(points[order]))


def _amount_distance(summary: Summary, reference: Summary) -> float | None:
    distances, weights = [], []
    for i in np.flatnonzero(reference.counts >= COMMON_ENOUGH).tolist():
        ours, theirs = summary.log_amounts(i), reference.log_amounts(i)
        if len(ours[0]) and len(theirs[0]):
            distances.append(_wasserstein(ours, theirs))
            weights.append(reference.counts[i])
    return float(np.average(distances, weights=weights)) if weights else None


def compare_summaries(summary: Summary, reference: Summary) -> dict[str, float | None]:
    """Of aligned summaries. A metric that is undefined for them is None."""
    used = (summary.counts + reference.counts) > 0
    errors = 100 * np.abs(prevalence(summary) - prevalence(reference))[used]
    weighed = not summary.unweighed and not reference.unweighed and used.any()
    amount_errors = np.abs(mean_amounts(summary) - mean_amounts(reference))[used]
    overlap = np.minimum(summary.sizes / summary.recipes, reference.sizes / reference.recipes).sum()
    return {
        "count_overlap": float(overlap),
        "prevalence_mae": float(errors.mean()) if used.any() else None,
        "prevalence_max": float(errors.max()) if used.any() else None,
        "correlation_agreement": _agreement(summary, reference),
        "amount_mae": float(amount_errors.mean()) if weighed else None,
        "amount_distance": _amount_distance(summary, reference) if weighed else None,
    }
