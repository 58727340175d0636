"""The processes of the paper's sections 2 and 3, and the cost of a discovery."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from burgerctl.api.arguments import (
    Names,
    Progress,
    folder_of,
    names_of,
    no_progress,
    save_plot,
    seed_of,
    threads_of,
)
from burgerctl.api.reading import Data, Watch, source_of, sources_of, unless_empty
from burgerctl.api.recipes import Recipes
from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import suggest
from burgerctl.data.numbers import Shard, checked_count
from burgerctl.data.recipes import Record
from burgerctl.formats.reading import or_nothing, read_input
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored import output
from burgerctl.processes.options import ProcessOptions, TrajectoryOptions

if TYPE_CHECKING:
    from burgerctl.models.model import Model
    from burgerctl.processes.diffusion.run import DiffusionRun
    from burgerctl.processes.discovery.search import DiscoveryRequest


class Process(TypedDict, total=False):
    """The keyword arguments of all three functions, which are the flags of the same names."""

    space: Literal["mask", "weights"] | None
    beta_end: float | None
    steps: int | None
    time: float | None
    data: Data | None
    scale: Mapping[str, float] | None
    model: "str | Path | Model | None"
    plot: str | Path | None
    seed: int | None
    device: str
    threads: int | None


def _options(process: Process) -> ProcessOptions:
    for name in process.keys() - Process.__optional_keys__:
        raise TypeError(f"unknown argument {quote(name)}; {suggest(name, sorted(Process.__optional_keys__))}")
    if (space := process.get("space")) not in (None, "mask", "weights"):
        raise UsageError(f"space is mask or weights, not {quote(space)}")
    if plot := process.get("plot"):
        output.plot_format(Path(plot))
    steps, data, model = process.get("steps"), process.get("data"), process.get("model")
    return ProcessOptions(
        space,
        process.get("beta_end"),
        None if steps is None else checked_count(steps, "steps", least=1, most=limits.STEPS),
        process.get("time"),
        None if data is None else source_of(data),
        process.get("scale") or {},
        None if model is None else folder_of(model),
    )


def diffusion_run(
    starts: Sequence[DataSource] | None,
    options: ProcessOptions,
    wanted: TrajectoryOptions,
    *,
    backwards: bool,
    has_plot: bool,
    seed: int,
    device: str,
    threads: int | None,
    watch: Watch = iter,
) -> "DiffusionRun | None":
    """The job of `forward` and `reverse`, or None if `starts` are empty."""
    wanted.check(options)
    n, threads = wanted.count(has_starts=starts is not None, has_plot=has_plot), threads_of(threads)
    from burgerctl.processes.diffusion.run import DiffusionRun

    given = None
    if starts is not None:
        files = (or_nothing(read_input(source, None, piece_bytes=0, noised=backwards)) for source in starts)
        if (given := unless_empty(watch(chain.from_iterable(files)))) is None:
            return None
    return DiffusionRun(
        options,
        wanted,
        given,
        n,
        backwards=backwards,
        has_plot=has_plot,
        seed=seed,
        device=device,
        threads=threads,
    )


def _diffuse(backwards: bool, recipes: Data | None, wanted: TrajectoryOptions, process: Process) -> Any:
    plot, seed = process.get("plot"), process.get("seed")
    run = diffusion_run(
        None if recipes is None else sources_of(recipes),
        _options(process),
        wanted,
        backwards=backwards,
        has_plot=bool(plot),
        seed=seed_of(0 if wanted.exact and seed is None else seed),
        device=process.get("device", "auto"),
        threads=process.get("threads"),
    )
    if run is None:
        return [] if wanted.exact or wanted.entropy else Recipes.join([])
    result: Recipes | list[Record]
    if wanted.exact or wanted.entropy:
        result = list(run.by_step(lambda done: None))
    else:
        result = Recipes.join(run.recipes(lambda done: None))
    if plot:
        save_plot(plot, run.plotter(lambda done: None))
    return result


def forward(
    recipes: Data | None = None,
    *,
    n: int | None = None,
    beta: float | None = None,
    level: float | None = None,
    path: bool = False,
    exact: bool = False,
    entropy: bool = False,
    **process: Unpack[Process],
) -> Recipes | list[Record]:
    """Noise recipes. With `exact` or `entropy` the result is a dict for each step, and otherwise recipes."""
    return _diffuse(False, recipes, TrajectoryOptions(beta, level, n, path, exact, entropy), process)


def reverse(
    recipes: Data | None = None,
    *,
    n: int | None = None,
    beta: float | None = None,
    level: float | None = None,
    path: bool = False,
    exact: bool = False,
    entropy: bool = False,
    **process: Unpack[Process],
) -> Recipes | list[Record]:
    """Denoise what `forward` gave, or else pure noise. The arguments and the result are as for `forward`."""
    return _diffuse(True, recipes, TrajectoryOptions(beta, level, n, path, exact, entropy), process)


def discoveries(
    request: "DiscoveryRequest",
    options: ProcessOptions,
    n: int | None,
    seed: int,
    device: str,
    threads: int | None,
    shard: Shard | None = None,
    announce: Callable[[Mapping[str, object]], None] = lambda facts: None,
    progress: Progress = no_progress,
) -> list[Record]:
    """The job of `discover`. `announce` gets the run's facts before anything random is drawn.

    The results of a `shard` are labelled, so that merging can check them.
    """
    from burgerctl.processes.discovery.exact import SimulationOptions
    from burgerctl.processes.discovery.search import DiscoveryRun

    threads = threads_of(threads)
    run = DiscoveryRun(request, options, device, n, threads)
    announce_once = cache(lambda: announce(run.facts))
    simulation = SimulationOptions(n, seed, shard or Shard(0, 1), threads, announce_once, progress)
    results = run.results(simulation)
    return results if shard is None else run.labelled(results, simulation)


def merged_discoveries(files: Sequence[str]) -> list[Record]:
    """The job of `discover --merge`, which adds up the results of shards."""
    from burgerctl.analysis import discovery_cost
    from burgerctl.formats.stored.shard_results import read_shards

    return discovery_cost.merge(read_shards(files))


def plot_discoveries(results: list[Record], plot: str | Path | None) -> None:
    if plot:
        from burgerctl.analysis.plots import discovery

        save_plot(plot, lambda: discovery.overview(results))


def discover(
    targets: Data | None = None,
    *,
    target: Names = (),
    beta: float | Sequence[float] = (),
    tolerance: float = 0.2,
    proportions: bool = False,
    n: int | None = None,
    **process: Unpack[Process],
) -> list[Record]:
    """The chance of reaching each target, and the samples that takes. `target` is as --target."""
    from burgerctl.processes.discovery.search import DiscoveryRequest

    betas = [beta] if isinstance(beta, int | float) else beta
    request = DiscoveryRequest(sources_of(targets), names_of(target), betas, tolerance, proportions)
    count = None if n is None else checked_count(n, "n", least=1)
    options, seed = _options(process), seed_of(process.get("seed"))
    results = discoveries(
        request, options, count, seed, process.get("device", "auto"), process.get("threads")
    )
    plot_discoveries(results, process.get("plot"))
    return results
