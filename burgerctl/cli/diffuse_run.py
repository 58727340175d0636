"""One run of `forward` or `reverse`, once its flags are parsed: where it starts, and what it writes."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from burgerctl import trajectories
from burgerctl.analysis.ensemble import TABULATED, Ensemble
from burgerctl.cli import console, streams
from burgerctl.cli.delivery import deliver, deliver_rows
from burgerctl.diffusions import Diffusion, ExactDiffusion
from burgerctl.engine.devices import using_threads
from burgerctl.errors import BurgerctlError, UsageError
from burgerctl.exact_records import exact_records
from burgerctl.recipes import Recipes, Record
from burgerctl.targets import paper_targets
from burgerctl.trajectories import Block


def read_starts(
    file: str | None, space: str | None, backwards: bool, learned: bool
) -> tuple[Iterator[Recipes] | None, str]:
    """The records, and the space: the one named, or else the one that the records are in."""
    if file is None:
        if learned and not backwards:
            raise UsageError("forward --model needs recipes to noise; name a file, or pipe them in")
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


class Run:
    """An `observed` run keeps what a picture or an entropy needs of every step."""

    def __init__(
        self,
        diffusion: Diffusion,
        backwards: bool,
        given: Iterator[Recipes] | None,
        level: float | None,
        kind: str,
        out: Path | None,
        observed: bool,
    ) -> None:
        self.diffusion, self.backwards, self.given, self.kind, self.out = (
            diffusion,
            backwards,
            given,
            kind,
            out,
        )
        steps = diffusion.steps
        self.far = steps if level is None else max(round(level * steps), int(level > 0))
        if given is not None:
            start, self.given = trajectories.starting_step(given, self.far if backwards else 0, steps)
            if start and not backwards:
                raise BurgerctlError(f"the records are at step {start} already; `forward` starts from step 0")
            self.far = start if backwards else self.far
        self.ensemble = (
            Ensemble(diffusion.names, diffusion.space, diffusion.coordinates) if observed else None
        )
        self._tables: list[Record] | None = None

    def _starts(self, n: int | None) -> Iterator[Recipes] | int:
        """n trajectories, or else one for each given record."""
        rows = self.diffusion.block_rows
        if n is None:
            return trajectories.in_blocks(self.given or (), rows)
        if self.given is not None:
            return trajectories.cycled(Recipes.join(self.given), n, rows)
        if isinstance(self.diffusion, ExactDiffusion) and not self.backwards:
            return trajectories.cycled(self.diffusion.problem.data, n, rows)
        return n

    def _blocks(self, n: int | None, seed: int, threads: int, path: bool) -> Iterator[Block]:
        blocks = trajectories.run(
            self.diffusion,
            self._starts(n),
            (self.far, 0) if self.backwards else (0, self.far),
            backwards=self.backwards,
            every=path or self.ensemble is not None,
            seed=seed,
            threads=threads,
        )
        with console.Progress("trajectories", n, shown=n is not None) as progress:
            done = 0
            for block in blocks:
                if self.ensemble is not None:
                    self.ensemble.add(block.steps, block.states)
                yield block if path else Block(block.steps[-1:], block.states[-1:], block.keys)
                progress.update(done := done + len(block.keys))

    def sampled(self, n: int | None, seed: int, threads: int, *, path: bool, entropy: bool) -> None:
        blocks = self._blocks(n, seed, threads, path)
        if entropy and self.ensemble is not None:
            deque(blocks, maxlen=0)
            deliver_rows(self.ensemble.records(), self.kind, self.out)
        else:
            parts = (part for block in blocks for part in block.recipes(self.diffusion.names))
            deliver(parts, self.kind, self.diffusion.unit, self.out)

    def exactly(self, n: int, seed: int, threads: int) -> None:
        """A picture shows n trajectories beside the exact curves."""
        assert isinstance(self.diffusion, ExactDiffusion)
        whole = None if self.given is None else Recipes.join(self.given)
        with using_threads(threads):
            rows = exact_records(self.diffusion, whole, self.far, self.backwards)
            deliver_rows(rows if self.ensemble is None else self._noted(rows), self.kind, self.out)
        if self.ensemble is not None:
            self.given = None if whole is None else iter([whole])
            deque(self._blocks(n, seed, threads, path=False), maxlen=0)

    def _noted(self, rows: Iterator[Record]) -> Iterator[Record]:
        keys = {"entropy", "prevalence"} | (
            {"distribution"} if len(self.diffusion.names) <= TABULATED else set()
        )
        self._tables = []
        for row in rows:
            self._tables.append({key: row[key] for key in keys & row.keys()})
            yield row

    def picture(self, kind: str, papers_data: bool) -> bytes:
        from burgerctl.analysis.plots import canvas, processes

        if (ensemble := self.ensemble) is None or not ensemble.count:
            raise UsageError("--plot needs at least one trajectory")
        marks = paper_targets("weights") if papers_data else None
        unit, learned = self.diffusion.unit, not isinstance(self.diffusion, ExactDiffusion)
        return canvas.picture(lambda: processes.overview(ensemble, self._tables, unit, marks, learned), kind)
