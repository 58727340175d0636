"""One run of `forward` or `reverse`: its process, where it starts, and what it gives."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain

from burgerctl.analysis.trajectory_statistics import TABULATED, TrajectoryStatistics
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Recipes, Record
from burgerctl.engine.devices import using_threads
from burgerctl.formats.conversion import UnitConverter
from burgerctl.models.gpus import UNCOUNTED, choose_device
from burgerctl.models.model import Model
from burgerctl.processes.diffusion import trajectories
from burgerctl.processes.diffusion.distributions import exact_records
from burgerctl.processes.diffusion.exact import ExactDiffusion
from burgerctl.processes.diffusion.interface import Diffusion
from burgerctl.processes.diffusion.learned import LearnedDiffusion
from burgerctl.processes.diffusion.trajectories import TrajectoryBlock
from burgerctl.processes.options import ProcessOptions
from burgerctl.processes.problem import TRAJECTORIES_A_SECOND, AnalyticProblem, process_of, read_data

Advance = Callable[[int], None]
"""Is told how many trajectories are done."""


def choose_diffusion(
    choice: ProcessOptions,
    beta: float | None,
    given: Iterator[Recipes] | None,
    backwards: bool,
    device: str,
    n: int | None = None,
) -> tuple[Diffusion, Iterator[Recipes] | None, dict[str, object]]:
    """The diffusion, the given records again, and the facts that a log needs to repeat the run."""
    size = UNCOUNTED if n is None else n
    given, space = _space_of(given, choice.space, backwards, learned=choice.model is not None)
    if choice.model is not None:
        model = Model(choice.model, device, recipes=size)
        facts: dict[str, object] = {"device": model.device, "model": model.hash}
        return LearnedDiffusion(model, space, choice.steps), given, facts
    where = choose_device(device, size / TRAJECTORIES_A_SECOND)
    problem = AnalyticProblem.of(space, read_data(choice.data), choice, where)
    return ExactDiffusion(problem, process_of(space, beta, choice)), given, {"device": where}


def _space_of(
    batches: Iterator[Recipes] | None, space: str | None, backwards: bool, learned: bool
) -> tuple[Iterator[Recipes] | None, str]:
    """The records, and the space: the one named, or else the one that the records are in."""
    if batches is None:
        if learned and not backwards:
            raise UsageError("forward --model needs recipes to noise; name a file, or pipe them in")
        return None, space or ("both" if learned else "mask")
    first = next(batches)
    weighed = len(first.amounts) > 0 and first.has_amounts
    if backwards and space == "mask" and weighed and not learned and next(iter(first)).get("step"):
        raise BurgerctlError("records with noised amounts do not fit --space mask; use --space weights")
    if learned:
        default = "both" if weighed or backwards else "mask"
    else:
        default = "weights" if weighed and backwards else "mask"
    return chain([first], batches), space or default


class DiffusionRun:
    """An `observed` run keeps what a picture or an entropy needs of every step.

    Where a method takes `n`, that is the number of trajectories, or None for one a given record.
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
        observed: bool,
    ) -> None:
        given = None if given is None else map(UnitConverter(diffusion.unit), given)
        self.diffusion, self.backwards = diffusion, backwards
        self.given: Iterator[Recipes] | None = None
        self.seed, self.threads = seed, threads
        self.learned = not isinstance(diffusion, ExactDiffusion)
        steps = diffusion.steps
        self.far = steps if level is None else max(round(level * steps), int(level > 0))
        if given is not None:
            start, self.given = trajectories.starting_step(given, self.far if backwards else 0, steps)
            if start and not backwards:
                raise BurgerctlError(f"the records are at step {start} already; `forward` starts from step 0")
            self.far = start if backwards else self.far
        self.ensemble = (
            TrajectoryStatistics(diffusion.names, diffusion.space, diffusion.coordinates)
            if observed
            else None
        )
        self.tables: list[Record] | None = None
        """What a picture shows of the exact distributions."""

    def _starts(self, n: int | None) -> Iterator[Recipes] | int:
        rows = self.diffusion.block_rows
        if n is None:
            return trajectories.in_blocks(self.given or (), rows)
        if self.given is not None:
            return trajectories.cycled(Recipes.join(self.given), n, rows)
        if isinstance(self.diffusion, ExactDiffusion) and not self.backwards:
            return trajectories.cycled(self.diffusion.problem.data, n, rows)
        return n

    def blocks(self, n: int | None, advance: Advance, *, every: bool = False) -> Iterator[TrajectoryBlock]:
        done = 0
        for block in trajectories.run(
            self.diffusion,
            self._starts(n),
            (self.far, 0) if self.backwards else (0, self.far),
            backwards=self.backwards,
            every=every or self.ensemble is not None,
            seed=self.seed,
            threads=self.threads,
        ):
            if self.ensemble is not None:
                self.ensemble.add(block.steps, block.states)
            yield block if every else TrajectoryBlock(block.steps[-1:], block.states[-1:], block.keys)
            advance(done := done + len(block.keys))

    def recipes(self, n: int | None, advance: Advance, *, every: bool) -> Iterator[Recipes]:
        for block in self.blocks(n, advance, every=every):
            yield from block.recipes(self.diffusion.names)

    def entropies(self, n: int | None, advance: Advance) -> Iterator[Record]:
        assert self.ensemble is not None
        deque(self.blocks(n, advance), maxlen=0)
        return self.ensemble.records()

    def distributions(self) -> Iterator[Record]:
        assert isinstance(self.diffusion, ExactDiffusion)
        whole = None if self.given is None else Recipes.join(self.given)
        self.given = None if whole is None else iter([whole])
        keys = {"entropy", "prevalence"}
        keys |= {"distribution"} if len(self.diffusion.names) <= TABULATED else set()
        self.tables = []
        with using_threads(self.threads):
            for row in exact_records(self.diffusion, whole, self.far, self.backwards):
                if self.ensemble is not None:
                    self.tables.append({key: row[key] for key in keys & row.keys()})
                yield row
