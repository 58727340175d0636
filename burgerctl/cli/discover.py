"""`discover`: the probability of reaching a target recipe, and the samples that it takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import MachineFlags, OutputFlags, PlotFlags, ShardedSeedFlags
from burgerctl.cli.flags.process import ProcessFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import refuse
from burgerctl.data.numbers import checked_count, parse_number

if TYPE_CHECKING:
    from burgerctl.data.recipes import Record


@dataclass(frozen=True)
class DiscoveryFlags:
    """What to look for, and how."""

    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Targets as records. Default: the paper's table 1, or figure 15."),
    ] = None
    target: Annotated[
        list[str] | None,
        Option(
            metavar="RECIPE",
            help="bun,cheese or bun=55,patty=90, a name such as big-mac, or a formula. Repeatable.",
        ),
    ] = None
    beta: Annotated[list[str] | None, Option(metavar="X,...", help="One result for each.")] = None
    tolerance: Annotated[
        float, Option(metavar="X", help="Half the width of a target's box, as a share of the scale.")
    ] = 0.2
    proportions: Annotated[
        bool, Option("--proportions", help="With --model: scale each sample to the target's sum first.")
    ] = False
    n: Annotated[
        str | None, Option("--n", "-n", metavar="N", help="Simulate this many, and do not compute.")
    ] = None
    merge: Annotated[bool, Option("--merge", help="The files are the results of shards; add them up.")] = (
        False
    )

    def sources(self, process: ProcessFlags) -> list[str]:
        """Return the files of targets, which is standard input if it is piped and no target is named."""
        files = self.files or (
            ["-"] if not self.target and process.data != "-" and streams.is_piped() else []
        )
        streams.one_stdin(*files, *(self.target or ()), process.data)
        return files


def discover(
    flags: DiscoveryFlags,
    process: ProcessFlags,
    plot_flags: PlotFlags,
    output: OutputFlags,
    seed: ShardedSeedFlags,
    machine: MachineFlags,
) -> None:
    """Give the chance of reaching a target, and the samples that takes."""
    output_format = output.kind(readable=True, are_recipes=False)
    results = _merged(flags, process, seed) if flags.merge else _searched(flags, process, seed, machine)
    from burgerctl.api.paper import plot_discoveries
    from burgerctl.cli.terminal.results import deliver_rows

    if output_format == "table":
        from burgerctl.cli.terminal.cards import discovery_table

        streams.emit_text([discovery_table(results, output.path)], output.path)
    else:
        deliver_rows(results, output_format, output.path)
    plot_discoveries(results, plot_flags.plot)


def _merged(flags: DiscoveryFlags, process: ProcessFlags, seed: ShardedSeedFlags) -> list["Record"]:
    reason = "does not go with --merge"
    refuse(reason, target=flags.target, beta=flags.beta, model=process.model, n=flags.n, shard=seed.shard)
    from burgerctl.api.paper import merged_discoveries

    return merged_discoveries(streams.inputs(flags.files))


def _searched(
    flags: DiscoveryFlags, process: ProcessFlags, seed: ShardedSeedFlags, machine: MachineFlags
) -> list["Record"]:
    count = None if flags.n is None else checked_count(flags.n, "--n", least=1)
    betas = [parse_number(x, "--beta") for text in flags.beta or () for x in text.split(",")]
    shard = None if seed.shard is None else seed.part()
    options = process.parse()
    if flags.n is None:
        refuse("splits a simulation, and needs --n", shard=seed.shard)
    files = flags.sources(process)
    from burgerctl.api.paper import discoveries
    from burgerctl.processes.discovery.search import DiscoveryRequest

    request = DiscoveryRequest(files, flags.target or (), betas, flags.tolerance, flags.proportions)
    device, threads = machine.device, machine.threads
    with console.Progress("samples" if process.model else "trajectories", None) as progress:
        return discoveries(
            request, options, count, seed.number, device, threads, shard, seed.announce, progress.advance
        )
