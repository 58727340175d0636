from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from burgerctl.cli.flags.common import MachineFlags, OutputFlags, ShardedSeedFlags, refuse
from burgerctl.cli.flags.plots import PlotFlags
from burgerctl.cli.flags.process import ProcessFlags
from burgerctl.cli.terminal import console, streams
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count, parse_number

if TYPE_CHECKING:
    from burgerctl.data.recipes import Record


@dataclass(frozen=True)
class DiscoveryFlags:
    """What to look for, and how."""

    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Targets as records. Default: the paper's table 1."),
    ] = None
    target: Annotated[
        list[str] | None,
        Option(metavar="RECIPE", help="bun,cheese or bun=55,patty=90 or a name such as big-mac. Repeatable."),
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

    def check(self, process: ProcessFlags, shard: str | None) -> None:
        if not 1e-9 <= self.tolerance <= 1e9:
            raise UsageError(f"--tolerance takes a positive number, not {self.tolerance:g}")
        if self.n is None:
            refuse("splits a simulation, and needs --n", shard=shard)
        if process.model is None:
            refuse("goes with --model", proportions=self.proportions)
        else:
            refuse("is set by the model", beta=self.beta, beta_end=process.beta_end)
            refuse("is set by the model", time=process.time, steps=process.steps)

    def sources(self, process: ProcessFlags) -> list[str]:
        """The files of targets."""
        files = self.files or (
            ["-"] if not self.target and process.data != "-" and streams.is_piped() else []
        )
        streams.one_stdin(*files, *(self.target or ()), process.data)
        if not (files or self.target) and (process.model or process.data):
            raise UsageError(
                "name what to look for with --target or a file; the paper's targets need its data"
            )
        return files


def discover(
    sought: DiscoveryFlags,
    process: ProcessFlags,
    picture: PlotFlags,
    output: OutputFlags,
    seed: ShardedSeedFlags,
    machine: MachineFlags,
) -> None:
    """Give the chance of reaching a target, and the samples that takes."""
    kind = output.kind(readable=True)
    results = _merged(sought, process, seed) if sought.merge else _searched(sought, process, seed, machine)
    from burgerctl.cli.terminal.results import deliver_rows

    if kind == "table":
        from burgerctl.cli.terminal.discovery_table import table

        streams.emit([table(results, output.path)], output.path)
    else:
        deliver_rows(results, kind, output.path)
    if picture.plot:
        from burgerctl.analysis.plots import discovery

        picture.save(lambda: discovery.overview(results))


def _merged(sought: DiscoveryFlags, process: ProcessFlags, seed: ShardedSeedFlags) -> list["Record"]:
    reason = "does not go with --merge"
    refuse(reason, target=sought.target, beta=sought.beta, model=process.model, n=sought.n, shard=seed.shard)
    from burgerctl.analysis import discovery_cost
    from burgerctl.formats.stored.shard_results import read_shards

    return discovery_cost.merge(read_shards(streams.inputs(sought.files)))


def _searched(
    sought: DiscoveryFlags, process: ProcessFlags, seed: ShardedSeedFlags, machine: MachineFlags
) -> list["Record"]:
    count = None if sought.n is None else checked_count(sought.n, "--n", least=1)
    betas = [parse_number(x, "--beta") for text in sought.beta or () for x in text.split(",")]
    part, choice = seed.part(), process.parse()
    sought.check(process, seed.shard)
    files = sought.sources(process)
    from burgerctl.processes.discovery.exact import SimulationOptions
    from burgerctl.processes.discovery.search import DiscoveryRequest, DiscoveryRun

    question = DiscoveryRequest(files, sought.target or (), betas, sought.tolerance, sought.proportions)
    search = DiscoveryRun(question, choice, machine.device, count)
    with console.Progress("samples" if search.model else "trajectories", None) as progress:
        starting = cache(lambda: seed.announce(search.facts))
        effort = SimulationOptions(count, seed.number, part, machine.workers, starting, progress.advance)
        results = search.results(effort)
    return results if seed.shard is None else search.labelled(results, effort)
