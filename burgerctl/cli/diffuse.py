"""`forward` and `reverse`, which take the same flags."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import MachineFlags, OutputFlags, PlotFlags, SeedFlags
from burgerctl.cli.flags.process import ProcessFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.formats.compression import compression_of
from burgerctl.processes.options import TrajectoryOptions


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

    def parse(self) -> TrajectoryOptions:
        return TrajectoryOptions(self.beta, self.level, self.n, self.path, self.exact, self.entropy)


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
        output_format = output.kind(readable=False, are_recipes=not (flags.exact or flags.entropy))
        options, wanted = process.parse(), flags.parse()
        wanted.check(options)  # before waiting on a pipe
        from burgerctl.api.arguments import save_plot
        from burgerctl.api.paper import diffusion_run
        from burgerctl.cli.terminal.results import deliver, deliver_rows

        file = "-" if flags.starts is None and options.data != "-" and streams.is_piped() else flags.starts
        starts = None if file is None else [file]
        run = diffusion_run(
            starts,
            options,
            wanted,
            backwards=backwards,
            has_plot=bool(plot_flags.plot),
            seed=0 if flags.exact and seed.drawn else seed.number,
            device=machine.device,
            threads=machine.threads,
            watch=lambda items: streams.with_progress(items, starts or ()),
        )
        if run is None:
            deliver([], output_format, "", output.path)
            return
        n = run.n
        may_be_negative = (
            not run.learned and run.diffusion.space == "weights" and (flags.path or not backwards)
        )
        if output_format == "formula" and may_be_negative:
            raise UsageError("noised amounts may be negative, which no formula can be; use another --format")
        if not (flags.exact or flags.entropy):
            rows_each = run.noisiest_step + 1 if flags.path else 1
            streams.check_rows((n or 0) * rows_each, output_format)
            if n is None and run.given is not None:
                run.given = streams.fitting(run.given, output_format, rows_each)
        if n != 0 and not flags.exact:
            seed.announce(run.facts)
        with console.Progress("trajectories", n, shown=n is not None) as progress:
            if flags.exact or flags.entropy:
                deliver_rows(run.by_step(progress.update), output_format, output.path)
            elif output_format in ("table", "xlsx") or (output_format == "csv" and n is None):
                deliver(run.recipes(progress.update), output_format, run.diffusion.unit, output.path)
            else:
                chunks = run.encoded(progress.update, output_format, compression_of(output.path))
                streams.emit(chunks, output.path)
            if plot_flags.plot:
                save_plot(plot_flags.plot, run.plotter(progress.update))

    return diffuse
