"""The processes of the paper's sections 2 and 3, and the cost of a discovery."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from burgerctl.api.arguments import (
    Data,
    Names,
    batches_of,
    folder_of,
    names_of,
    save_plot,
    seed_of,
    source_of,
    sources_of,
    threads_of,
)
from burgerctl.api.recipes import Recipes
from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import suggest
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Record
from burgerctl.data.shards import Shard
from burgerctl.formats.stored import output
from burgerctl.processes.options import ProcessOptions, TrajectoryOptions

if TYPE_CHECKING:
    from burgerctl.models.model import Model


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


def _diffuse(backwards: bool, recipes: Data | None, wanted: TrajectoryOptions, process: Process) -> Any:
    from burgerctl.processes.diffusion.run import DiffusionRun, choose_diffusion

    options, plot = _options(process), process.get("plot")
    wanted.check(options)
    given = None if recipes is None else batches_of(recipes, noised=backwards)
    n = wanted.count(has_starts=given is not None, has_plot=bool(plot))
    device, threads = process.get("device", "auto"), threads_of(process.get("threads"))
    setup = choose_diffusion(options, wanted, given, n, backwards=backwards, device=device, threads=threads)
    seed = seed_of(process.get("seed") or 0 if wanted.exact else process.get("seed"))
    run = DiffusionRun(setup, wanted.level, seed, threads, collect_statistics=bool(plot or wanted.entropy))
    result: Recipes | list[Record]
    if wanted.exact:
        result = list(run.distributions())
    elif wanted.entropy:
        result = list(run.gather_statistics(n, lambda done: None).records())
    else:
        result = Recipes.join(run.recipes(n, lambda done: None, all_steps=wanted.path))
    if plot:
        if wanted.exact:
            run.gather_statistics(n, lambda done: None)
        save_plot(plot, run.plotter())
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
    from burgerctl.processes.discovery.exact import SimulationOptions
    from burgerctl.processes.discovery.search import DiscoveryRequest, DiscoveryRun

    betas = [beta] if isinstance(beta, int | float) else beta
    request = DiscoveryRequest(sources_of(targets), names_of(target), betas, tolerance, proportions)
    count = None if n is None else checked_count(n, "n", least=1)
    threads = threads_of(process.get("threads"))
    run = DiscoveryRun(request, _options(process), process.get("device", "auto"), count, threads)
    results = run.results(SimulationOptions(count, seed_of(process.get("seed")), Shard(0, 1), threads))
    if plot := process.get("plot"):
        from burgerctl.analysis.plots import discovery

        save_plot(plot, lambda: discovery.overview(results))
    return results
