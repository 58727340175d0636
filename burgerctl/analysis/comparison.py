"""The metrics that compare samples with real recipes. docs/metrics.md defines each."""

import warnings
from collections.abc import Callable

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.names import fold, key_for, like
from burgerctl.data.recipes import Bools, Floats, Ints, Recipes
from burgerctl.data.summary import COMMON_ENOUGH, Summary
from burgerctl.machine.workers import in_order

TOP_CORRELATED = 50
_MIN_Z_SCORE = 4.0
_MIN_GAP = 0.02
"""An ingredient's frequency differs if it does so by that many standard errors, and by this much."""
MIN_RECIPES = 20
MAX_RECIPES = 1000
ROUNDS = 5


def align(summary: Summary, reference: Summary) -> tuple[Summary, Summary]:
    """Re-index both summaries by one list of names: all that either knows, in alphabetical order."""
    name_lists = summary.names, reference.names
    spellings = {key_for(*name_lists)(name): name for name in summary.names + reference.names}
    names = like(sorted(spellings.values(), key=lambda name: (fold(name), name)), *name_lists)
    return summary.over(names), reference.over(names)


def prevalence(summary: Summary) -> Floats:
    """Return the share of the recipes that hold each ingredient."""
    return summary.counts / summary.recipes


def mean_amounts(summary: Summary) -> Floats:
    """Return each ingredient's mean amount per recipe, with an absent one counted as zero."""
    return summary.totals / summary.recipes


def commonest(summary: Summary) -> Ints:
    """Return the positions of the ingredients that occur, commonest first."""
    return np.argsort(-summary.counts, kind="stable")[: np.count_nonzero(summary.counts)]


def differs_in_frequency(summary: Summary, reference: Summary) -> Bools:
    """Mark the ingredients whose frequencies differ by more than chance, in a two-proportion z-test."""
    pooled = (summary.counts + reference.counts) / (summary.recipes + reference.recipes)
    errors = np.sqrt(pooled * (1 - pooled) * (1 / summary.recipes + 1 / reference.recipes))
    return np.abs(prevalence(summary) - prevalence(reference)) > np.maximum(_MIN_Z_SCORE * errors, _MIN_GAP)


def distinctive(summary: Summary, reference: Summary) -> Ints:
    """Return the ingredients that are surely commoner than in the reference, ordered by p log(p / p₀)."""
    shares, usual = prevalence(summary), (reference.counts + 0.5) / (reference.recipes + 1)
    (commoner,) = np.nonzero(differs_in_frequency(summary, reference) & (shares > usual))
    scores = shares[commoner] * np.log(shares[commoner] / usual[commoner])
    return commoner[np.argsort(-scores, kind="stable")]


def correlations(summary: Summary, ingredients: Ints) -> Floats:
    """Return the matrix of Pearson's r between presences, with zero for a constant presence."""
    share = prevalence(summary)[ingredients]
    joint_share = summary.cooccurrences[np.ix_(ingredients, ingredients)] / summary.recipes
    covariance = joint_share - np.outer(share, share)
    variance = share * (1 - share)
    std_products = np.sqrt(np.outer(variance, variance))
    return np.divide(covariance, std_products, out=np.zeros_like(std_products), where=std_products > 0)


def pair_correlations(summary: Summary, ingredients: Ints) -> Floats:
    """Return the correlation of each pair of these ingredients, in the order of `np.triu_indices`."""
    return correlations(summary, ingredients)[np.triu_indices(len(ingredients), 1)]


def _correlation_agreement(summary: Summary, reference: Summary) -> float | None:
    top = commonest(reference)[:TOP_CORRELATED]
    sample_r = pair_correlations(summary, top)
    reference_r = pair_correlations(reference, top)
    if len(sample_r) < 2 or np.ptp(sample_r) == 0 or np.ptp(reference_r) == 0:
        return None
    return float(np.corrcoef(sample_r, reference_r)[0, 1])


def _wasserstein(first: tuple[Floats, Ints], second: tuple[Floats, Ints]) -> float:
    """Return the Wasserstein-1 distance of two (centres, counts) histograms: the area between their CDFs."""
    first_centres, first_counts = first
    second_centres, second_counts = second
    points = np.concatenate([first_centres, second_centres])
    masses = np.concatenate([first_counts / first_counts.sum(), -second_counts / second_counts.sum()])
    order = np.argsort(points, kind="stable")
    cdf_gaps = np.abs(np.cumsum(masses[order])[:-1])
    return float(cdf_gaps @ np.diff(points[order]))


def _amount_distance(summary: Summary, reference: Summary) -> float | None:
    distances, weights = [], []
    for i in np.flatnonzero(reference.counts >= COMMON_ENOUGH).tolist():
        histogram, reference_histogram = summary.log_amounts(i), reference.log_amounts(i)
        if len(histogram[0]) and len(reference_histogram[0]):
            distances.append(_wasserstein(histogram, reference_histogram))
            weights.append(reference.counts[i])
    return float(np.average(distances, weights=weights)) if weights else None


def compare_summaries(summary: Summary, reference: Summary) -> dict[str, float | None]:
    """Compute the metrics of two aligned summaries. A metric that is undefined for them is None."""
    used = (summary.counts + reference.counts) > 0
    errors = 100 * np.abs(prevalence(summary) - prevalence(reference))[used]
    has_amounts = not summary.missing_amounts and not reference.missing_amounts and used.any()
    amount_errors = np.abs(mean_amounts(summary) - mean_amounts(reference))[used]
    overlap = np.minimum(summary.sizes / summary.recipes, reference.sizes / reference.recipes).sum()
    return {
        "count_overlap": float(overlap),
        "prevalence_mae": float(errors.mean()) if used.any() else None,
        "prevalence_max": float(errors.max()) if used.any() else None,
        "correlation_agreement": _correlation_agreement(summary, reference),
        "amount_mae": float(amount_errors.mean()) if has_amounts else None,
        "amount_distance": _amount_distance(summary, reference) if has_amounts else None,
    }


def detection(
    samples: Recipes, real: Recipes, threads: int = 1, extra: Callable[[Recipes], Floats] | None = None
) -> float | None:
    """Return the cross-validated AUC on equal numbers of each, averaged over up to ROUNDS sets of samples.

    Repeats among the real recipes are dropped, or the forest would meet its training rows again in its test
    folds. Both sides are rounded alike, or it would tell them apart by how their ties are printed.
    `extra` computes further features. With fewer than MIN_RECIPES on either side, the result is None.
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_score

    real = real.distinct()
    size = min(len(real), len(samples), MAX_RECIPES)
    if size < MIN_RECIPES:
        return None
    rows = np.random.default_rng(0).permutation(len(real))[:size]
    real = real.take(np.sort(rows))

    def score(run: int) -> Floats:
        both = Recipes.join([samples.part(run * size, (run + 1) * size), real])
        both = both.over(both.used_names())
        amounts = significant(both.amounts) if both.has_amounts else np.ones(len(both.indices))
        both = both.with_amounts(amounts)
        columns = [both.dense(), both.sizes, significant(both.sum_rows(both.amounts))]
        features = np.column_stack(columns + ([extra(both)] if extra else []))
        forest = RandomForestClassifier(200, random_state=run)
        folds = StratifiedKFold(5, shuffle=True, random_state=run)
        is_sample = np.arange(2 * size) < size
        return cross_val_score(forest, features, is_sample, cv=folds, scoring="roc_auc")

    # scikit-learn's workers reset the filters of warnings, which all threads share.
    with warnings.catch_warnings():
        warnings.showwarning = lambda *arguments, **keywords: None
        return float(np.mean(list(in_order(score, range(min(ROUNDS, len(samples) // size)), threads))))
