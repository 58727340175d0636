"""`forward` and `reverse`, which take the same flags."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import MachineFlags, OutputFlags, SeedFlags, refuse
from burgerctl.cli.flags.plots import PlotFlags
from burgerctl.cli.flags.process import ProcessFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count

if TYPE_CHECKING:
    from burgerctl.processes.diffusion.run import DiffusionRun

_FEW = 10
_ENOUGH_FOR_A_PICTURE = 1000


@dataclass(frozen=True)
class TrajectoryFlags:
    """Where trajectories start, how far they go, and what is written of them."""

    starts: Annotated[
        str | None,
        Argument(
            metavar="[FILE]", help="Recipes to start from. Default: a pipe, or else the process's own start."
        ),
    ] = None
    beta: Annotated[
        float | None,
        Option(metavar="X", help="The chance of a flip (0.025), or the rate for weights (0.25)."),
    ] = None
    level: Annotated[
        float | None, Option(metavar="X", help="The share of the way to noise, from 0 to 1. Default: 1.")
    ] = None
    n: Annotated[
        str | None,
        Option(
            "--n", "-n", metavar="N", help="Trajectories. Default: one a record; or 10, and 1000 to plot."
        ),
    ] = None
    path: Annotated[bool, Option("--path", help="Write every step, not only the last.")] = False
    exact: Annotated[bool, Option("--exact", help="Write each step's exact distribution and entropy.")] = (
        False
    )
    entropy: Annotated[bool, Option("--entropy", help="Write each step's entropy over the trajectories.")] = (
        False
    )

    def check(self, process: ProcessFlags) -> None:
        if self.level is not None and not 0 <= self.level <= 1:
            raise UsageError(f"--level takes a share from 0 to 1, not {self.level:g}")
        if self.exact:
            reason = "does not go with --exact, which samples nothing"
            refuse(reason, model=process.model, n=self.n, entropy=self.entropy)
        if process.model is not None:
            refuse("is set by the model", beta=self.beta, beta_end=process.beta_end, time=process.time)
            refuse("is set by the model", data=process.data, scale=process.scale)


def command(backwards: bool) -> Callable[..., None]:
    def diffuse(
        paths: TrajectoryFlags,
        process: ProcessFlags,
        picture: PlotFlags,
        output: OutputFlags,
        seed: SeedFlags,
        machine: MachineFlags,
    ) -> None:
        kind, choice, observed = (
            output.kind(readable=False),
            process.parse(),
            bool(picture.plot or paths.entropy),
        )
        usual = _ENOUGH_FOR_A_PICTURE if observed else _FEW
        count = usual if paths.n is None else checked_count(paths.n, "--n")
        paths.check(process)
        file = "-" if paths.starts is None and choice.data != "-" and streams.is_piped() else paths.starts
        streams.one_stdin(file, choice.data)
        from burgerctl.cli.terminal.results import deliver, deliver_rows
        from burgerctl.processes.diffusion.run import DiffusionRun, choose_diffusion

        given = None if file is None else streams.batches([file], noised=backwards)
        n = count if given is None or paths.n is not None or paths.exact else None
        diffusion, given, facts = choose_diffusion(choice, paths.beta, given, backwards, machine.device, n)
        number = 0 if paths.exact and seed.drawn else seed.number
        run = DiffusionRun(
            diffusion, given, paths.level, number, machine.workers, backwards=backwards, observed=observed
        )

        if count and not paths.exact:
            seed.announce(facts)
        with console.Progress("trajectories", n, shown=n is not None) as progress:
            if paths.exact:
                deliver_rows(run.distributions(), kind, output.path)
                if picture.plot:  # trajectories beside the exact curves
                    deque(run.blocks(n, progress.update), maxlen=0)
            elif paths.entropy:
                deliver_rows(run.entropies(n, progress.update), kind, output.path)
            else:
                deliver(run.recipes(n, progress.update, every=paths.path), kind, diffusion.unit, output.path)
        if picture.plot:
            _draw(run, picture, papers_data=not (choice.model or choice.data))

    return diffuse


def _draw(run: "DiffusionRun", picture: PlotFlags, papers_data: bool) -> None:
    from burgerctl.analysis.plots import processes
    from burgerctl.processes.discovery.targets import paper_targets

    if (ensemble := run.ensemble) is None or not ensemble.count:
        raise UsageError("--plot needs at least one trajectory")
    marks = paper_targets("weights") if papers_data else None
    picture.save(lambda: processes.overview(ensemble, run.tables, run.diffusion.unit, marks, run.learned))
