import hashlib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from burgerctl.cli import console, options, streams
from burgerctl.cli import process_options as process
from burgerctl.counts import checked_count, parse_number
from burgerctl.cpus import available_cpus
from burgerctl.errors import UsageError
from burgerctl.formats.pictures import picture_format

if TYPE_CHECKING:
    from burgerctl.recipes import Record


def discover(
    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Targets as records. Default: the paper's table 1."),
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(metavar="RECIPE", help="bun,cheese or bun=55,patty=90 or a name such as big-mac. Repeatable."),
    ] = None,
    space: process.Space = None,
    beta: Annotated[list[str] | None, Option(metavar="X,...", help="One result for each.")] = None,
    beta_end: process.BetaEnd = None,
    steps: process.Steps = None,
    time: process.Time = None,
    tolerance: Annotated[
        float, Option(metavar="X", help="Half the width of a target's box, as a share of the scale.")
    ] = 0.2,
    data: process.Data = None,
    scale: process.Scale = None,
    model: process.Model = None,
    proportions: Annotated[
        bool, Option("--proportions", help="With --model: scale each sample to the target's sum first.")
    ] = False,
    n: Annotated[
        str | None, Option("--n", "-n", metavar="N", help="Simulate this many, and do not compute.")
    ] = None,
    shard: options.ShardText = None,
    merge: Annotated[
        bool, Option("--merge", help="The files are the results of shards; add them up.")
    ] = False,
    plot: options.Plot = None,
    output: options.Output = None,
    form: options.Format = None,
    seed: options.Seed = None,
    device: options.Device = "auto",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Give the chance of reaching a target, and the samples that takes."""
    path, picture = streams.target(output), picture_format(plot)
    kind, chosen, part = (
        streams.choose_format(form, path, readable=True),
        options.seed(seed),
        options.shard(shard, seed),
    )
    if merge:
        from burgerctl.analysis import chances
        from burgerctl.formats.results import read_shards

        process.refuse("does not go with --merge", target=target, beta=beta, model=model, n=n, shard=shard)
        _write(chances.merge(read_shards(streams.inputs(files))), kind, path, plot, picture)
        return
    count = None if n is None else checked_count(n, "--n", least=1)
    betas = [parse_number(x, "--beta") for text in beta or () for x in text.split(",")]
    scales, length = process.scales(scale), process.steps(steps)
    if not 1e-9 <= tolerance <= 1e9:
        raise UsageError(f"--tolerance takes a positive number, not {tolerance:g}")
    if count is None:
        process.refuse("splits a simulation, and needs --n", shard=shard)
    if model is None:
        process.refuse("goes with --model", proportions=proportions)
    else:
        process.refuse("is set by the model", beta=beta, beta_end=beta_end, time=time, steps=steps)
    files = files or (["-"] if not target and data != "-" and streams.is_piped() else [])
    streams.one_stdin(*files, *(target or ()), data)
    if not (files or target) and (model or data):
        raise UsageError("name what to look for with --target or a file; the paper's targets need its data")
    import numpy as np

    from burgerctl import discovering, learned_discovery, problems, targets
    from burgerctl.api import load
    from burgerctl.engine.devices import choose_device
    from burgerctl.formats.reading import read_all
    from burgerctl.recipes import Recipes

    where = choose_device(device)
    loaded = None if model is None else load(model, device=device)
    known = problems.read_data(data) if data or loaded is None else None
    names = loaded.ingredients if loaded else known.names if known else ()
    given = [*map(read_all, files), *(targets.parse_target(text, names) for text in target or ())]
    wanted = Recipes.join(given) if given else targets.paper_targets(space or "weights")
    which = space or ("mask" if np.isnan(wanted.amounts).all() else "weights")
    facts = {"seed": chosen, "device": where} | ({"model": loaded.hash} if loaded else {})
    with console.Progress("samples" if loaded else "trajectories", None) as progress:
        starting = cache(lambda: options.announce(facts, drawn=seed is None))
        effort = discovering.Effort(
            count, chosen, part, threads or available_cpus(), starting, progress.advance
        )
        if loaded is not None:
            wanted = (
                wanted.with_amounts(wanted.amounts * np.nan).with_keys(wanted) if which == "mask" else wanted
            )
            results = learned_discovery.discover(
                loaded, wanted, known, scales, tolerance, proportions, effort
            )
        else:
            assert known is not None
            problem = problems.Problem.of(which, known, data, scales, where)
            usual: list[float | None] = [0.1, 0.25] if which == "weights" and not given else [None]
            processes = [problems.process(which, b, beta_end, length, time) for b in betas or usual]
            results = discovering.discover(problem, processes, wanted, tolerance, effort)
    if shard is not None:
        flags = chosen, count, which, beta_end, length, time, tolerance, sorted(scales.items()), proportions
        inputs = [recipes.hashes().tolist() for recipes in (wanted, known) if recipes], loaded and loaded.hash
        run = hashlib.sha256(repr((flags, inputs)).encode()).hexdigest()[:12]
        results = [result | {"shard": str(part), "run": run} for result in results]
    _write(results, kind, path, plot, picture)


def _write(
    results: list["Record"], kind: str, path: Path | None, plot: Path | None, picture: str | None
) -> None:
    from burgerctl.cli.delivery import deliver_rows

    if kind == "table":
        from burgerctl.cli.discover_table import table

        streams.emit([table(results, path)], path)
    else:
        deliver_rows(results, kind, path)
    if picture is not None:
        from burgerctl.analysis.plots import canvas, discovery

        streams.emit([canvas.picture(lambda: discovery.overview(results), picture)], plot)
