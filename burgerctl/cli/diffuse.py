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

_DEFAULT_TRAJECTORIES = 10
_DEFAULT_FOR_STATISTICS = 1000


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
        """Refuse a level out of range, and flags that do not go together."""
        if self.level is not None and not 0 <= self.level <= 1:
            raise UsageError(f"--level takes a share from 0 to 1, not {self.level:g}")
        if self.exact:
            reason = "does not go with --exact, which samples nothing"
            refuse(reason, model=process.model, n=self.n, entropy=self.entropy)
        if process.model is not None:
            refuse("is set by the model", beta=self.beta, beta_end=process.beta_end, time=process.time)
            refuse("is set by the model", data=process.data, scale=process.scale)


def command(backwards: bool) -> Callable[..., None]:
    """Return the function of the `forward` command, or of `reverse` if `backwards`."""

    def diffuse(
        flags: TrajectoryFlags,
        process: ProcessFlags,
        plot_flags: PlotFlags,
        output: OutputFlags,
        seed: SeedFlags,
        machine: MachineFlags,
    ) -> None:
        output_format = output.kind(readable=False)
        options = process.parse()
        collect_statistics = bool(plot_flags.plot or flags.entropy)
        default_count = _DEFAULT_FOR_STATISTICS if collect_statistics else _DEFAULT_TRAJECTORIES
        count = default_count if flags.n is None else checked_count(flags.n, "--n")
        flags.check(process)
        file = "-" if flags.starts is None and options.data != "-" and streams.is_piped() else flags.starts
        streams.one_stdin(file, options.data)
        from burgerctl.cli.terminal.results import deliver, deliver_rows
        from burgerctl.processes.diffusion.run import DiffusionRun, choose_diffusion

        given = None if file is None else streams.batches([file], noised=backwards)
        n = count if given is None or flags.n is not None or flags.exact else None
        diffusion, given, facts = choose_diffusion(options, flags.beta, given, backwards, machine.device, n)
        seed_number = 0 if flags.exact and seed.drawn else seed.number
        run = DiffusionRun(
            diffusion,
            given,
            flags.level,
            seed_number,
            machine.workers,
            backwards=backwards,
            collect_statistics=collect_statistics,
        )

        if count and not flags.exact:
            seed.announce(facts)
        with console.Progress("trajectories", n, shown=n is not None) as progress:
            if flags.exact:
                deliver_rows(run.distributions(), output_format, output.path)
                if plot_flags.plot:  # trajectories beside the exact curves
                    deque(run.blocks(n, progress.update), maxlen=0)
            elif flags.entropy:
                deliver_rows(run.entropies(n, progress.update), output_format, output.path)
            else:
                deliver(
                    run.recipes(n, progress.update, all_steps=flags.path),
                    output_format,
                    diffusion.unit,
                    output.path,
                )
        if plot_flags.plot:
            _draw(run, plot_flags, uses_paper_data=not (options.model or options.data))

    return diffuse


def _draw(run: "DiffusionRun", plot_flags: PlotFlags, uses_paper_data: bool) -> None:
    from burgerctl.analysis.plots import processes
    from burgerctl.processes.discovery.targets import paper_targets

    if (statistics := run.statistics) is None or not statistics.count:
        raise UsageError("--plot needs at least one trajectory")
    marks = paper_targets("weights") if uses_paper_data else None
    plot_flags.save(
        lambda: processes.overview(statistics, run.exact_curves, run.diffusion.unit, marks, run.learned)
    )
