"""What a backtest found, as figures and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from burgerctl.analysis.formatting import TextTable, figure
from burgerctl.data.recipes import Floats, Ints


def _plain(mean: float) -> float:
    """Without the last digits that averaging leaves."""
    return float(f"{mean:.12g}")


def standard_error(values: Floats) -> Floats:
    return values.std(0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.zeros(values.shape[1:])


@dataclass(frozen=True)
class BacktestResult:
    """Progress after each experiment, in which higher is better; times `sign`, it is the `measure`.

    `ours` is (repeats, experiments made). `by_chance` is the mean over random orders of the whole table.
    """

    measure: str
    sign: int
    initial: int
    n: int
    ours: Floats
    by_chance: Floats
    hits: Floats
    chance_hits: float

    @property
    def ends(self) -> Ints:
        """The experiments made by the end of each round, from the start."""
        return np.arange(self.initial, self.ours.shape[1] + 1, self.n)

    @property
    def race(self) -> tuple[int, int]:
        """The experiments after the start that we, and chance, take to get as far as we do on average.

        The last twentieth of the way is left out: chance takes the whole table to be sure of its best row.
        """
        ours = self.ours.mean(0)
        bar = ours[-1] - 0.05 * (ours[-1] - ours[self.initial - 1]) - 1e-9 * abs(ours[-1])
        first = (
            int(np.argmax(np.append(curve[self.initial - 1 :] >= bar, True)))
            for curve in (ours, self.by_chance)
        )
        needed = next(first)
        return -(-needed // self.n) * self.n, next(first)

    def as_json(self) -> dict[str, Any]:
        (ours, theirs), means, errors = self.race, self.sign * self.ours.mean(0), standard_error(self.ours)
        rounds = [
            {
                "experiments": end,
                "suggest": _plain(means[end - 1]),
                "standard_error": _plain(errors[end - 1]),
                "random": _plain(self.sign * self.by_chance[end - 1]),
            }
            for end in self.ends.tolist()
        ]
        return {
            "measure": self.measure,
            "rows": len(self.by_chance),
            "repeats": len(self.ours),
            "best_in_table": _plain(self.sign * self.by_chance[-1]),
            "rounds": rounds,
            "hits": {
                "suggest": float(self.hits.mean()),
                "standard_error": float(standard_error(self.hits)),
                "random": self.chance_hits,
            },
            "experiments_needed": {"suggest": ours, "random": theirs},
            "experiments_saved": theirs - ours,
        }

    def listing(self) -> TextTable:
        rows = [[at, *found.values()] for at, found in enumerate(self.as_json()["rounds"])]
        title = f"The {self.measure}, over {len(self.ours)} campaigns"
        return TextTable(title, ["round", "experiments", "suggest", "± error", "at random"], rows)

    def verdict(self) -> list[str]:
        (ours, theirs), made = self.race, self.ours.shape[1]
        lead, error = self.ours[:, -1].mean() - self.by_chance[made - 1], standard_error(self.ours[:, -1])
        saved = f"Chance takes {theirs:,} further experiments to get as far as suggest does in {ours:,}"
        saved += f": {theirs - ours:,} saved." if theirs > ours else ": none saved."
        return [
            saved + " That lead is within the noise." * bool(theirs > ours and lead <= 2 * error),
            f"{self.hits.mean():.1f} of its {made - self.initial:,} were among the table's best 5%, and "
            f"{self.chance_hits:.1f} would be at random.",
            f"Among all {len(self.by_chance):,} experiments of the table, the {self.measure} is "
            f"{figure(float(self.sign * self.by_chance[-1]))}.",
        ]
