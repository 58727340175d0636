"""Can a random forest tell samples from real recipes that the model never saw?"""

from collections.abc import Callable

import numpy as np

from burgerctl.data.digits import significant
from burgerctl.data.recipes import Floats, Recipes

FEWEST = 20
MOST = 1000
ROUNDS = 5


def detection(
    samples: Recipes, real: Recipes, threads: int = 1, extra: Callable[[Recipes], Floats] | None = None
) -> float | None:
    """The cross-validated AUC on equal numbers of each, averaged over up to ROUNDS runs of the samples.

    Repeats among the real recipes are dropped, or the forest would meet its training rows again in its test
    folds. Both sides are rounded alike, or it would tell them apart by how their ties are printed.
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_score

    real = real.distinct()
    size = min(len(real), len(samples), MOST)
    if size < FEWEST:
        return None
    real = real.take(np.sort(np.random.default_rng(0).permutation(len(real))[:size]))
    scores = []
    for run in range(min(ROUNDS, len(samples) // size)):
        both = Recipes.join([samples.part(run * size, (run + 1) * size), real])
        both = both.over(both.used_names())
        both = both.with_amounts(
            significant(both.amounts) if both.has_amounts else np.ones(len(both.indices))
        )
        columns = [both.dense(), both.sizes, significant(both.sum_rows(both.amounts))]
        features = np.column_stack(columns + ([extra(both)] if extra else []))
        forest = RandomForestClassifier(200, random_state=run, n_jobs=threads)
        folds = StratifiedKFold(5, shuffle=True, random_state=run)
        scores.append(
            cross_val_score(forest, features, np.arange(2 * size) < size, cv=folds, scoring="roc_auc")
        )
    return float(np.mean(scores))
