"""The tunable numbers of the optimisation loop, which `make bench-suggest` varies."""

from dataclasses import dataclass

from burgerctl.prediction.mathematics.ensemble import EnsembleSize
from burgerctl.prediction.mathematics.gaussian_process import KernelPrior
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.surrogate import Surrogate


@dataclass(frozen=True)
class Policy:
    # The surrogate models.
    surrogate: type[Surrogate] = Regressor
    recipes_for_forest: int = 50
    """From so many measured recipes on, an objective's held-out ranking may put a forest in its place."""
    ensemble_size: EnsembleSize = EnsembleSize(
        extra_trees=40, boosted_trees=60, kernel_rows=300, kernel_evaluations=20, centres=600
    )
    """Bounded results and chances use it all. An objective has the Gaussian process or the extra trees."""
    search_prior: KernelPrior = KernelPrior((1.0, 0.03, 0.05, 0.02), (0.7, 1, 1, 1), 0.4, 0.5)
    """An objective's kernel is held more firmly than a predictor's. Ten poor rows say little of how fast
    results change near the best, and a kernel that follows them takes much for noise or for a trend."""

    # The acquisition function and the batch.
    exploration: float = 1.5
    """The factor on the posterior's standard deviation."""
    feasibility_power: float = 2.0
    """The power of the chance of meeting a bound on a number. At 1, long shots fill the batch."""
    success_power: float = 12.0
    """The same for a pass, or for not failing. A failure teaches nothing of the objectives."""
    density_power: float = 2.0
    """A known recipe is weighted by this power of the number that it stands for, times a forest's 1 − R²."""
    resolution: float = 0.5
    """Near-duplicates are expected to differ in their true values by under this share of the noise."""
    shortlist: int = 300
    """The batch is chosen from so many candidates of each origin."""
    long_shot_share: float = 0.25
    """Recipes outside what the data shows get this share of a batch, while there are others."""
    listed_share: float = 0.75
    """Unmeasured rows and samples have priority in this share of a batch, while they could improve. The best
    of thousands of variations looks better than it is, and would crowd out whole families of real recipes."""

    # The evolutionary search.
    generations: int = 4
    offspring: int = 500
    parents: int = 32
    list_change_rate: float = 0.35
    """The chance that an offspring gains an ingredient, and the chance that it loses one."""

    # A diffusion model's candidates.
    diffusion_samples: int = 2048
