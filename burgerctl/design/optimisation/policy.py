"""Every tunable number of the optimisation loop. A benchmark varies one with `dataclasses.replace`."""

from dataclasses import dataclass

from burgerctl.engine.surrogate.ensemble import EnsembleSize
from burgerctl.engine.surrogate.gaussian_process import KernelPrior
from burgerctl.models.prediction.regressor import Regressor
from burgerctl.models.prediction.surrogate import Surrogate


@dataclass(frozen=True)
class Policy:
    # The surrogate models.
    surrogate: type[Surrogate] = Regressor
    ensemble_size: EnsembleSize = EnsembleSize(
        extra_trees=40, boosted_trees=60, kernel_rows=300, kernel_evaluations=25, centres=400
    )
    """That of the models of bounded results and of chances."""
    search_size: EnsembleSize = EnsembleSize(
        extra_trees=40, boosted_trees=0, kernel_rows=300, kernel_evaluations=15, centres=600
    )
    """That of the objectives' models."""
    search_prior: KernelPrior = KernelPrior((1.0, 0.03, 0.05, 0.02), (0.7, 1, 1, 1), 0.4, 0.5)
    """Their kernels are held more firmly than a predictor's. Ten poor rows say little of how fast results
    change near the best, and a kernel that follows them takes much for noise or for a trend."""
    tree_inputs: int = 30
    tree_rows: int = 100
    """With no more inputs and no more rows than these, the search goes by the Gaussian process alone."""
    surrogate_rows: int = 1800
    """A larger table is learned from a sample, which in the search includes its best rows."""

    # The acquisition function.
    exploration: float = 1.0
    """The factor on the posterior's standard deviation."""
    feasibility_power: float = 2.0
    """The power of the chance of meeting the outcome constraints. At 1, long shots fill the batch."""
    failure_aversion: float = 70.0
    """For the chance of a pass, or of no failure, that power rises by this times the share that failed so
    far. A failure teaches nothing of the objectives, but a rare one must not let a classifier lead."""
    infeasibility_penalty: float = 0.3
    """An experiment that misses a constraint loses this much utility as a parent of variations."""

    # The batch.
    shortlist: int = 300
    """So many candidates of each origin are scored jointly."""
    resolution: float = 0.04
    """Two experiments differ by an amount that matters if some input differs by this share of its range."""
    long_shot_distance: float = 1.0
    long_shot_share: float = 0.25
    """Recipes that lie more than so many ranges outside all that was measured get this share of a batch,
    while there are others. Their uncertainty alone would win every slot after the first."""
    shared_values: int = 10
    """So many values of a setting that the batch shares are compared."""
    origin_schedule: tuple[tuple[str, ...], ...] = (
        (),
        ("sampled", "listed"),
        ("listed",),
        ("listed", "sampled"),
    )
    """The origins that have priority in each slot, while any of their candidates could improve. The best of
    thousands of variations looks better than it is, and would crowd out whole families of real recipes."""
    repeat_tolerance: float = 1e-3
    """A recipe within this relative difference of one that was made is that one, rounded."""
    same_row_tolerance: float = 0.02
    """A suggestion within this relative difference of an unmeasured row is reported as that row."""

    # The evolutionary search.
    generations: int = 3
    offspring: int = 1000
    parents: int = 48
    patience: int = 12
    """The generations that may be spent on finding enough candidates that obey the brief."""
    initial_strength: float = 1.5
    """The mutation strength of the first generation, which spreads over the whole table."""
    crossover_rate: float = 0.3
    crossover_range: tuple[float, float] = (-0.5, 0.7)
    drop_rate: float = 0.35
    add_rate: float = 0.35
    setting_rate: float = 0.25
    mutation_scales: tuple[float, float] = (0.08, 0.8)
    """The range of a mutation's standard deviation in log amount."""
    margins: tuple[float, float] = (0.05, 0.25)
    """How far an amount may leave its range, as a share of it: with many recipes, and with few."""
    min_grid_steps: int = 8
    """A grid with fewer steps, such as 10, 20 and 30, shows the levels of a design, and binds nobody."""

    # The other generators.
    diffusion_samples: int = 2048
    paper_method_samples: int = 128
    diffusion_variations: int = 512
    vertex_searches: int = 300
    design_candidates: int = 2400
    design_gaps: tuple[float, ...] = (0.3, 0.15)
    design_efficiency: float = 0.975
    """A first batch keeps the widest of these gaps between its runs that leaves it this efficient."""
