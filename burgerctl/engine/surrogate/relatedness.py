"""How closely a few results follow the predictions of related campaigns.

The results are taken to be y = μ + A (ρ g + √(1 − ρ²) f) + noise, where g is a related campaign's
standardised prediction and f an independent Gaussian process. A grid over ρ and A is weighted by its
evidence.
"""

import numpy as np

from burgerctl.data.recipes import Floats

_CORRELATIONS = np.array([-0.6, 0.0, 0.5, 0.8, 0.95])
_PRIOR = np.array([0.03, 0.22, 0.2, 0.25, 0.3])
_AMPLITUDES = np.geomspace(0.6, 6, 12)
"""In standard deviations of the results so far, which a few similar rows understate."""
_ERROR_OF_G, _NOISE = 0.1, 0.05
_MEAN_VARIANCE = 100.0


def relatedness(y: Floats, predictions: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """The posterior mean of each campaign's slope A ρ, and of its ρ by itself.

    `y` is standardised, `predictions` has a row for each campaign, and `correlations` are those of f. The
    campaigns compete for one slope, since two that are alike must not count twice.
    """
    log_weights = np.zeros((len(predictions), len(_CORRELATIONS), len(_AMPLITUDES)))
    for column, rho in enumerate(_CORRELATIONS):
        own = 1 - (1 - _ERROR_OF_G) * rho**2
        lower = np.linalg.cholesky(own * correlations + _NOISE * np.eye(len(y)) + _MEAN_VARIANCE)
        white_y, *white_predictions = np.linalg.solve(lower, np.vstack([y, predictions]).T).T
        for row, white in enumerate(white_predictions):
            misfits = ((white_y / _AMPLITUDES[:, None] - rho * white) ** 2).sum(1)
            log_volumes = np.log(lower.diagonal()).sum() + (len(y) - 1) * np.log(_AMPLITUDES)
            log_weights[row, column] = np.log(_PRIOR[column]) - misfits / 2 - log_volumes
    by_itself = np.exp(log_weights - log_weights.max((1, 2), keepdims=True)).sum(2)
    weights = np.exp(log_weights - log_weights.max())
    slopes = (weights * np.outer(_CORRELATIONS, _AMPLITUDES)).sum((1, 2)) / weights.sum()
    return slopes, by_itself @ _CORRELATIONS / by_itself.sum(1)
