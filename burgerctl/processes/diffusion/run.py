"""One run of `forward` or `reverse`: its process, where it starts, and what it gives."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

from burgerctl.analysis.trajectory_statistics import (
    MAX_TABULATED_INGREDIENTS,
    BlockCounts,
    TrajectoryStatistics,
)
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Recipes, Record
from burgerctl.engine.devices import using_threads
from burgerctl.formats.compression import Compression
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.pieces import Input, batches_in
from burgerctl.formats.stored.checkpoint import model_folder, read_checkpoint
from burgerctl.formats.writing import SampleFormat
from burgerctl.machine.hardware import UNCOUNTED, choose_device
from burgerctl.models.model import Model
from burgerctl.processes.diffusion import trajectories
from burgerctl.processes.diffusion.exact import ExactDiffusion, exact_records
from burgerctl.processes.diffusion.learned import LearnedDiffusion
from burgerctl.processes.diffusion.signature import KEY, Signature
from burgerctl.processes.diffusion.trajectories import (
    Diffusion,
    StartCheck,
    Task,
    TrajectoryBlock,
    TrajectoryJob,
)
from burgerctl.processes.machine import estimated_seconds, run_blocks
from burgerctl.processes.options import ProcessOptions, TrajectoryOptions
from burgerctl.processes.problem import AnalyticProblem, process_of, read_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")
ProgressCallback = Callable[[int], None]
"""A function that is called with the number of trajectories that are done."""


def _diffusion_of(
    space: str,
    options: ProcessOptions,
    wanted: TrajectoryOptions,
    size: int,
    *,
    backwards: bool,
    device: str,
    threads: int,
) -> Diffusion:
    """Build the exact or learned diffusion, on the device that suits so many trajectories."""
    if options.model is not None:
        # All but the reversal by the paper's networks is mostly the host's work, which a GPU cannot speed up.
        method = read_checkpoint(model_folder(options.model), "mask").header.method
        uses_networks = backwards and method == "paper"
        model = Model(options.model, device, recipes=size if uses_networks else 1, threads=threads)
        return LearnedDiffusion(model, space, options.steps)
    data, process = read_data(options.data), process_of(space, wanted.beta, options)
    cells = size * process.steps * (len(data.names) + (len(data) if backwards else 0))
    records = 0 if wanted.entropy else size * (process.steps if wanted.path else 1)
    device = choose_device(device, *estimated_seconds(threads, cells, records))
    return ExactDiffusion(AnalyticProblem.of(space, data, options, device), process)


def _infer_space(first: Recipes | None, space: str | None, backwards: bool, learned: bool) -> str:
    """Return the space that is named, or else the one that the first batch of records is in."""
    if first is None:
        if learned and not backwards:
            raise UsageError("forward --model needs recipes to noise; name a file, or pipe them in")
        return space or ("both" if learned else "mask")
    has_amounts = len(first.amounts) > 0 and first.has_amounts
    if backwards and space == "mask" and has_amounts and not learned and next(iter(first)).get("step"):
        raise BurgerctlError("records with noised amounts do not fit --space mask; use --space weights")
    if learned:
        default = "both" if has_amounts or backwards else "mask"
    else:
        default = "weights" if has_amounts and backwards else "mask"
    return space or default


class DiffusionRun:
    """One run of a diffusion, between step 0 and `noisiest_step` in either direction.

    `n` is the number of trajectories, or None for one from each `given` record. `options` are completed by
    the process that those records carry. `statistics` keep what a plot or an entropy needs of every step.
    """

    def __init__(
        self,
        options: ProcessOptions,
        wanted: TrajectoryOptions,
        given: Iterator[Input] | None,
        n: int | None,
        *,
        backwards: bool,
        has_plot: bool,
        seed: int,
        device: str,
        threads: int,
    ) -> None:
        first, carried = None, None
        if given is not None:
            first_item = next(given)
            first, given = batches_in(first_item)[0], chain([first_item], given)
            if backwards and (text := first[0].get(KEY)) is not None:
                carried = Signature.parse(text)
        if carried is None:
            space = _infer_space(first, options.space, backwards, learned=options.model is not None)
        else:
            options, beta = carried.complete(options, wanted.beta)
            space, wanted = carried.space, replace(wanted, beta=beta)
            wanted.check(options)
        size = UNCOUNTED if n is None else n
        self.diffusion = diffusion = _diffusion_of(
            space, options, wanted, size, backwards=backwards, device=device, threads=threads
        )
        self._signature = Signature.of(diffusion, options)
        if carried is not None:
            carried.require(self._signature)
        self.options, self.wanted, self.n = options, wanted, n
        self.given: Iterator[Input] | None = given
        self.backwards, self.seed, self.threads = backwards, seed, threads
        self.learned = isinstance(diffusion, LearnedDiffusion)
        self._check: Callable[[Recipes], Recipes] = lambda batch: batch
        steps, level = diffusion.steps, wanted.level
        self.noisiest_step = steps if level is None else max(round(level * steps), int(level > 0))
        if first:
            self._check = check = StartCheck(first[0], self.noisiest_step if backwards else 0, diffusion)
            start = check.step
            if start and not backwards:
                raise BurgerctlError(f"the records are at step {start} already; `forward` starts from step 0")
            if backwards and level is not None and start != self.noisiest_step:
                raise UsageError(
                    f"--level {level:g} contradicts the records, which are at step {start} of {steps}"
                )
            self.noisiest_step = start if backwards else self.noisiest_step
        self.statistics: TrajectoryStatistics | None = None
        if has_plot or wanted.entropy:
            self.statistics = TrajectoryStatistics(diffusion.names, diffusion.space, diffusion.coordinates)
        self.exact_curves: list[Record] | None = None
        """The parts of the exact distributions that a plot shows."""

    @property
    def facts(self) -> dict[str, object]:
        """The facts that a log needs to repeat the run."""
        return {"device": self.diffusion.device} | ({"model": self._signature.hash} if self.learned else {})

    @cached_property
    def _all_given(self) -> Recipes | None:
        if self.given is None:
            return None
        return Recipes.join(self._check(batch) for item in self.given for batch in batches_in(item))

    def _cycle(self) -> Recipes | None:
        """The recipes that n trajectories start from in turn, or None if they start from the noise."""
        if self.n is None:
            return None
        if self.given is not None:
            return self._all_given
        if isinstance(self.diffusion, ExactDiffusion) and not self.backwards:
            return self.diffusion.problem.data
        return None

    @cached_property
    def _job(self) -> TrajectoryJob:
        signature = {KEY: str(self._signature)} if self.wanted.path or not self.backwards else {}
        return TrajectoryJob(
            self.diffusion,
            self._check,
            self._cycle(),
            self.noisiest_step,
            backwards=self.backwards,
            all_steps=self.wanted.path,
            seed=self.seed,
            shared_keys=signature | self.diffusion.record_keys,
        )

    def _results(
        self, on_progress: ProgressCallback, finish: Callable[[TrajectoryBlock], Result]
    ) -> Iterator[Result]:
        """Run the trajectories, and yield each block after a worker has passed it through `finish`."""
        job, n, keeps_paths = self._job, self.n, self.wanted.path
        sizes, device = self.diffusion.block_sizes, self.diffusion.device
        if self.statistics is not None:
            job = replace(job, all_steps=True)
        tasks = trajectories.tasks(sizes, (self.given or ()) if n is None else n, job.all_steps)
        counter = None

        def finished(block: TrajectoryBlock) -> Result:
            return finish(block if keeps_paths else block.last_step())

        def work(task: Task) -> tuple[Result, BlockCounts | None, int]:
            block = job(task)
            return finished(block), counter and counter(block.states, task.wanted.start), task.wanted.stop

        if self.statistics is not None:
            for block in run_blocks(job, islice(tasks, 1), device, 1):
                counter = self.statistics.start(block.steps, block.states)
                yield finished(block)
        for result, counts, done in run_blocks(work, tasks, device, self.threads, (n or 0) // sizes.later):
            if self.statistics is not None and counts is not None:
                self.statistics.add(counts)
            yield result
            on_progress(done)

    def recipes(self, on_progress: ProgressCallback) -> Iterator[Recipes]:
        """Run the trajectories, and yield their states as recipes."""
        for block in self._results(on_progress, lambda block: block):
            yield from block.recipes(self.diffusion.names)

    def encoded(
        self, on_progress: ProgressCallback, output_format: str, compression: Compression | None
    ) -> Iterator[bytes]:
        """Run the trajectories, and yield the bytes of their records, which the workers encode.

        A CSV needs `n`, since the columns of streamed records are not known in advance.
        """
        names = self.diffusion.names
        table = WideTable((), names)
        if output_format == "csv":
            table = WideTable.for_batches(list(self._job.blank().recipes(names)))
            if self.diffusion.space != "mask":
                table = replace(table, whole=table.whole - {("ingredient", name) for name in names})
        writer = SampleFormat(output_format, table, self.diffusion.unit, compression)
        blocks = self._results(on_progress, lambda block: [*map(writer.piece, block.recipes(names))])
        return writer.stream(chain.from_iterable(blocks), writer.header(is_first_shard=True))

    def _gather_statistics(self, on_progress: ProgressCallback) -> TrajectoryStatistics:
        """Run all the trajectories for their statistics alone."""
        assert self.statistics is not None
        deque(self._results(on_progress, lambda block: None), maxlen=0)
        return self.statistics

    def by_step(self, on_progress: ProgressCallback) -> Iterable[Record]:
        """A record for each step: the exact distribution, or else the entropy over the trajectories."""
        return self._distributions() if self.wanted.exact else self._gather_statistics(on_progress).records()

    def plotter(self, on_progress: ProgressCallback) -> Callable[[], "Figure"]:
        """The function that draws the finished run. Beside exact curves, it makes the trajectories first."""
        from burgerctl.analysis.plots import processes
        from burgerctl.processes.discovery.targets import paper_targets

        statistics = self._gather_statistics(on_progress) if self.wanted.exact else self.statistics
        if statistics is None or not statistics.count:
            raise UsageError("--plot needs at least one trajectory")
        options = self.options
        marks = paper_targets("weights") if options.model is None and options.data is None else None
        only_removes = isinstance(self.diffusion, LearnedDiffusion) and self.diffusion.model.method == "fast"
        return lambda: processes.overview(
            statistics, self.exact_curves, self.diffusion.unit, marks, self.learned, only_removes
        )

    def _distributions(self) -> Iterator[Record]:
        """Yield a record of the exact distribution for each step."""
        assert isinstance(self.diffusion, ExactDiffusion)
        keys = {"entropy", "prevalence"}
        keys |= {"distribution"} if len(self.diffusion.names) <= MAX_TABULATED_INGREDIENTS else set()
        self.exact_curves = []
        with using_threads(self.threads):
            for row in exact_records(self.diffusion, self._all_given, self.noisiest_step, self.backwards):
                if self.statistics is not None:
                    self.exact_curves.append({key: row[key] for key in keys & row.keys()})
                yield row
