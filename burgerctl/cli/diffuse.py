"""`forward` and `reverse`, which take the same flags."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from burgerctl.cli import console, options, streams
from burgerctl.cli import process_options as process
from burgerctl.cpus import available_cpus
from burgerctl.errors import BurgerctlError, UsageError
from burgerctl.formats.pictures import picture_format

if TYPE_CHECKING:
    from burgerctl.analysis.ensemble import Ensemble
    from burgerctl.diffusions import Diffusion
    from burgerctl.recipes import Recipes, Record
    from burgerctl.trajectories import Block

_FEW = 10
_ENOUGH_FOR_A_PICTURE = 1000


def command(backwards: bool) -> Callable[..., None]:
    def diffuse(
        file: Annotated[
            str | None,
            Argument(help="Recipes to start from. Default: a pipe, or else the process's own start."),
        ] = None,
        space: process.Space = None,
        beta: Annotated[
            float | None,
            Option(metavar="X", help="The chance of a flip (0.025), or the rate for weights (0.25)."),
        ] = None,
        beta_end: process.BetaEnd = None,
        steps: process.Steps = None,
        time: process.Time = None,
        level: Annotated[
            float | None, Option(metavar="X", help="The share of the way to noise, from 0 to 1. Default: 1.")
        ] = None,
        data: process.Data = None,
        scale: process.Scale = None,
        model: process.Model = None,
        n: Annotated[
            str | None,
            Option(
                "--n", "-n", metavar="N", help="Trajectories. Default: one a record; or 10, and 1000 to plot."
            ),
        ] = None,
        path: Annotated[bool, Option("--path", help="Write every step, not only the last.")] = False,
        exact: Annotated[
            bool, Option("--exact", help="Write each step's exact distribution and entropy.")
        ] = False,
        entropy: Annotated[
            bool, Option("--entropy", help="Write each step's entropy over the trajectories.")
        ] = False,
        plot: options.Plot = None,
        output: options.Output = None,
        form: options.Format = None,
        seed: options.Seed = None,
        device: options.Device = "auto",
        threads: options.Threads = None,
        quiet: options.Quiet = False,
    ) -> None:
        out, picture, length = streams.target(output), picture_format(plot), process.steps(steps)
        kind, chosen = streams.choose_format(form, out, readable=False), options.seed(seed)
        count = options.count(n, _ENOUGH_FOR_A_PICTURE if picture or entropy else _FEW)
        if level is not None and not 0 <= level <= 1:
            raise UsageError(f"--level takes a share from 0 to 1, not {level:g}")
        if exact:
            process.refuse(
                "does not go with --exact, which samples nothing", model=model, n=n, entropy=entropy
            )
        if model is not None:
            process.refuse(
                "is set by the model", beta=beta, beta_end=beta_end, time=time, data=data, scale=scale
            )
        file = "-" if file is None and data != "-" and streams.is_piped() else file
        streams.one_stdin(file, data)
        from burgerctl import problems, trajectories
        from burgerctl.analysis.ensemble import Ensemble
        from burgerctl.api import load
        from burgerctl.cli.delivery import deliver, deliver_rows
        from burgerctl.diffusions import ExactDiffusion
        from burgerctl.engine.devices import choose_device, using_threads
        from burgerctl.exact_records import exact_records
        from burgerctl.learned_diffusion import LearnedDiffusion
        from burgerctl.recipes import Recipes

        given, which = _input(file, space, backwards, learned=model is not None)
        facts: dict[str, object] = {"seed": chosen, "device": choose_device(device)}
        diffusion: Diffusion
        if model is not None:
            loaded = load(model, device=device)
            diffusion, unit, facts["model"] = (
                LearnedDiffusion(loaded, which, length),
                loaded.unit,
                loaded.hash,
            )
            if given is None and not backwards:
                raise UsageError("forward --model needs recipes to noise; name a file, or pipe them in")
        else:
            problem = problems.Problem.of(
                which, problems.read_data(data), data, process.scales(scale), choose_device(device)
            )
            if which == "mask":
                process.refuse("goes with --space weights", beta_end=beta_end, time=time)
                diffusion = ExactDiffusion(problem, problems.flips(beta, length))
            else:
                diffusion = ExactDiffusion(problem, problems.ornstein_uhlenbeck(beta, beta_end, length, time))
            unit = problem.unit
        far = diffusion.steps if level is None else max(round(level * diffusion.steps), int(level > 0))
        if given is not None:
            start, given = trajectories.starting_step(given, far if backwards else 0, diffusion.steps)
            if start and not backwards:
                raise BurgerctlError(f"the records are at step {start} already; `forward` starts from step 0")
            far = start if backwards else far
        whole = Recipes.join(given) if given is not None and (exact or n is not None) else None
        starts: Iterator[Recipes] | int = count
        if whole is not None or (given is None and not backwards):
            starts = trajectories.cycled(
                problem.data if whole is None else whole, count, diffusion.block_rows
            )
        elif given is not None:
            starts = trajectories.in_blocks(given, diffusion.block_rows)
        ensemble = Ensemble(diffusion.names, which, diffusion.coordinates) if picture or entropy else None
        workers = threads or available_cpus()
        blocks = trajectories.run(
            diffusion,
            starts,
            (far, 0) if backwards else (0, far),
            backwards=backwards,
            every=path or ensemble is not None,
            seed=0 if exact and seed is None else chosen,
            threads=workers,
        )
        blocks = _watched(blocks, ensemble, path, count if given is None or n is not None else None)
        tables: list[Record] | None = None
        if exact:
            assert isinstance(diffusion, ExactDiffusion)
            with using_threads(workers):
                rows = exact_records(diffusion, whole, far, backwards)
                tables = [] if picture else None
                deliver_rows(rows if tables is None else _noted(rows, tables), kind, out)
            for _ in blocks if picture else ():
                pass
        else:
            if count:
                options.announce(facts, drawn=seed is None)
            if ensemble is not None and entropy:
                for _ in blocks:
                    pass
                deliver_rows(ensemble.records(), kind, out)
            else:
                deliver(
                    (part for block in blocks for part in block.recipes(diffusion.names)), kind, unit, out
                )
        if picture and ensemble is not None:
            _draw(
                ensemble, tables, unit, plot, picture, marked=not (model or data), learned=model is not None
            )

    return diffuse


def _input(
    file: str | None, space: str | None, backwards: bool, learned: bool
) -> tuple[Iterator["Recipes"] | None, str]:
    """The records, and the space: the one named, or else the one that noised records are in."""
    if file is None:
        return None, space or ("both" if learned else "mask")
    batches = streams.batches([file], noised=backwards)
    first = next(batches)
    weighed = len(first.amounts) > 0 and first.has_amounts
    if backwards and space == "mask" and weighed and not learned and next(iter(first)).get("step"):
        raise BurgerctlError("records with noised amounts do not fit --space mask; use --space weights")
    if learned:
        default = "both" if weighed or backwards else "mask"
    else:
        default = "weights" if weighed and backwards else "mask"
    return chain([first], batches), space or default


def _watched(
    blocks: Iterator["Block"], ensemble: "Ensemble | None", every: bool, n: int | None
) -> Iterator["Block"]:
    from burgerctl.trajectories import Block

    with console.Progress("trajectories", n, shown=n is not None) as progress:
        done = 0
        for block in blocks:
            if ensemble is not None:
                ensemble.add(block.steps, block.states)
            yield block if every else Block(block.steps[-1:], block.states[-1:], block.keys)
            progress.update(done := done + len(block.keys))


def _noted(rows: Iterator["Record"], notes: list["Record"]) -> Iterator["Record"]:
    """The rows, keeping what a picture needs of them."""
    from burgerctl.analysis.ensemble import TABULATED

    for row in rows:
        small = len(row.get("prevalence", ())) <= TABULATED
        notes.append(
            {
                k: v
                for k, v in row.items()
                if k in ("entropy", "prevalence") or (small and k == "distribution")
            }
        )
        yield row


def _draw(
    ensemble: "Ensemble",
    tables: list["Record"] | None,
    unit: str,
    plot: Path | None,
    picture: str,
    marked: bool,
    learned: bool,
) -> None:
    from burgerctl.analysis.plots import canvas, processes
    from burgerctl.targets import paper_targets

    if not ensemble.count:
        raise UsageError("--plot needs at least one trajectory")
    marks = paper_targets("weights") if marked else None
    streams.emit(
        [canvas.picture(lambda: processes.overview(ensemble, tables, unit, marks, learned), picture)], plot
    )
