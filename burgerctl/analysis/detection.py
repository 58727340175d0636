"""A classifier two-sample test: whether a random forest can tell samples from held-out real recipes."""

import warnings
from collections.abc import Callable

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.engine.workers import in_order

MIN_RECIPES = 20
MAX_RECIPES = 1000
ROUNDS = 5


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
