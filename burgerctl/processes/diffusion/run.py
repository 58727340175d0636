"""One run of `forward` or `reverse`: its process, where it starts, and what it gives."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from burgerctl.analysis.trajectory_statistics import MAX_TABULATED_INGREDIENTS, TrajectoryStatistics
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Recipes, Record
from burgerctl.engine.devices import on_workers, using_threads
from burgerctl.formats.conversion import UnitConverter
from burgerctl.models.gpus import UNCOUNTED, choose_device
from burgerctl.models.model import Model
from burgerctl.processes.diffusion import trajectories
from burgerctl.processes.diffusion.distributions import exact_records
from burgerctl.processes.diffusion.exact import ExactDiffusion
from burgerctl.processes.diffusion.interface import Diffusion
from burgerctl.processes.diffusion.learned import LearnedDiffusion
from burgerctl.processes.diffusion.trajectories import TrajectoryBlock, TrajectoryJob
from burgerctl.processes.options import ProcessOptions
from burgerctl.processes.problem import TRAJECTORIES_A_SECOND, AnalyticProblem, process_of, read_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ProgressCallback = Callable[[int], None]
"""A function that is called with the number of trajectories that are done."""


def choose_diffusion(
    options: ProcessOptions,
    beta: float | None,
    given: Iterator[Recipes] | None,
    backwards: bool,
    device: str,
    n: int | None = None,
) -> tuple[Diffusion, Iterator[Recipes] | None, dict[str, object]]:
    """Build the exact or learned diffusion that the options and the `given` records call for.

    Return it, the records (whose first batch has been looked at), and the facts that a log needs to repeat
    the run.
    """
    size = UNCOUNTED if n is None else n
    given, space = _infer_space(given, options.space, backwards, learned=options.model is not None)
    if options.model is not None:
        model = Model(options.model, device, recipes=size)
        facts: dict[str, object] = {"device": model.device, "model": model.hash}
        return LearnedDiffusion(model, space, options.steps), given, facts
    chosen_device = choose_device(device, size / TRAJECTORIES_A_SECOND)
    problem = AnalyticProblem.of(space, read_data(options.data), options, chosen_device)
    return ExactDiffusion(problem, process_of(space, beta, options)), given, {"device": chosen_device}


def _infer_space(
    batches: Iterator[Recipes] | None, space: str | None, backwards: bool, learned: bool
) -> tuple[Iterator[Recipes] | None, str]:
    """Return all the batches, and the space: the one named, or else the one that the records are in."""
    if batches is None:
        if learned and not backwards:
            raise UsageError("forward --model needs recipes to noise; name a file, or pipe them in")
        return None, space or ("both" if learned else "mask")
    first = next(batches)
    has_amounts = len(first.amounts) > 0 and first.has_amounts
    if backwards and space == "mask" and has_amounts and not learned and next(iter(first)).get("step"):
        raise BurgerctlError("records with noised amounts do not fit --space mask; use --space weights")
    if learned:
        default = "both" if has_amounts or backwards else "mask"
    else:
        default = "weights" if has_amounts and backwards else "mask"
    return chain([first], batches), space or default


class DiffusionRun:
    """One run of a diffusion, between step 0 and `noisiest_step` in either direction.

    With `collect_statistics` it keeps what a plot or an entropy needs of every step. Where a method takes
    `n`, that is the number of trajectories, or None for one from each given record.
    """

    def __init__(
        self,
        diffusion: Diffusion,
        given: Iterator[Recipes] | None,
        level: float | None,
        seed: int,
        threads: int,
        *,
        backwards: bool,
        collect_statistics: bool,
    ) -> None:
        given = None if given is None else map(UnitConverter(diffusion.unit), given)
        self.diffusion, self.backwards = diffusion, backwards
        self.given: Iterator[Recipes] | None = None
        self.seed, self.threads = seed, threads
        self.learned = not isinstance(diffusion, ExactDiffusion)
        steps = diffusion.steps
        self.noisiest_step = steps if level is None else max(round(level * steps), int(level > 0))
        if given is not None:
            default_start = self.noisiest_step if backwards else 0
            start, self.given = trajectories.starting_step(given, default_start, steps)
            if start and not backwards:
                raise BurgerctlError(f"the records are at step {start} already; `forward` starts from step 0")
            self.noisiest_step = start if backwards else self.noisiest_step
        self.statistics: TrajectoryStatistics | None = None
        if collect_statistics:
            self.statistics = TrajectoryStatistics(diffusion.names, diffusion.space, diffusion.coordinates)
        self.exact_curves: list[Record] | None = None
        """The parts of the exact distributions that a plot shows."""

    def _cycle(self, n: int | None) -> Recipes | None:
        """The recipes that n trajectories start from in turn, or None if they start from the noise."""
        if n is None:
            return None
        if self.given is not None:
            return Recipes.join(self.given)
        if isinstance(self.diffusion, ExactDiffusion) and not self.backwards:
            return self.diffusion.problem.data
        return None

    def blocks(
        self, n: int | None, on_progress: ProgressCallback, *, all_steps: bool = False
    ) -> Iterator[TrajectoryBlock]:
        """Run the trajectories, and yield them block by block with all their steps or only the last."""
        job = TrajectoryJob(
            self.diffusion,
            self._cycle(n),
            self.noisiest_step,
            backwards=self.backwards,
            all_steps=all_steps or self.statistics is not None,
            seed=self.seed,
        )
        starts = (self.given or ()) if n is None else n
        tasks = trajectories.tasks(self.diffusion.block_sizes, starts, job.all_steps)
        done = 0
        for block in on_workers(job, tasks, self.threads if self.diffusion.device == "cpu" else 1):
            if self.statistics is not None:
                self.statistics.add(block.steps, block.states)
            yield block if all_steps else replace(block, steps=block.steps[-1:], states=block.states[-1:])
            on_progress(done := done + len(block.keys))

    def recipes(self, n: int | None, on_progress: ProgressCallback, *, all_steps: bool) -> Iterator[Recipes]:
        """Run the trajectories, and yield their states as recipes."""
        for block in self.blocks(n, on_progress, all_steps=all_steps):
            yield from block.recipes(self.diffusion.names)

    def entropies(self, n: int | None, on_progress: ProgressCallback) -> Iterator[Record]:
        """Run all the trajectories, and return a record of entropies for each step."""
        assert self.statistics is not None
        deque(self.blocks(n, on_progress), maxlen=0)
        return self.statistics.records()

    def plotter(self, options: ProcessOptions) -> Callable[[], "Figure"]:
        """The function that draws the finished run."""
        from burgerctl.analysis.plots import processes
        from burgerctl.processes.discovery.targets import paper_targets

        if (statistics := self.statistics) is None or not statistics.count:
            raise UsageError("--plot needs at least one trajectory")
        marks = paper_targets("weights") if options.model is None and options.data is None else None
        return lambda: processes.overview(
            statistics, self.exact_curves, self.diffusion.unit, marks, self.learned
        )

    def distributions(self) -> Iterator[Record]:
        """Yield a record of the exact distribution for each step."""
        assert isinstance(self.diffusion, ExactDiffusion)
        joined = None if self.given is None else Recipes.join(self.given)
        self.given = None if joined is None else iter([joined])
        keys = {"entropy", "prevalence"}
        keys |= {"distribution"} if len(self.diffusion.names) <= MAX_TABULATED_INGREDIENTS else set()
        self.exact_curves = []
        with using_threads(self.threads):
            for row in exact_records(self.diffusion, joined, self.noisiest_step, self.backwards):
                if self.statistics is not None:
                    self.exact_curves.append({key: row[key] for key in keys & row.keys()})
                yield row
