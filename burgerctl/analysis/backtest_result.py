"""The result of a backtest, as JSON, as a table and in sentences."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from burgerctl.analysis.formatting import TextTable, figure, without_noise
from burgerctl.data.recipes import Floats, Ints


def standard_error(values: Floats) -> Floats:
    """Return the standard error of the mean over the first axis, or zero for a single row."""
    return values.std(0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.zeros(values.shape[1:])


class Tally(NamedTuple):
    """A count among the chosen experiments of each campaign, and its mean when choosing at random."""

    counts: Floats
    at_random: float

    def as_json(self) -> dict[str, float]:
        error = float(standard_error(self.counts))
        return {"suggest": float(self.counts.mean()), "standard_error": error, "random": self.at_random}


@dataclass(frozen=True)
class BacktestResult:
    """The progress of `suggest`, and of random choice, after each experiment.

    Higher progress is better, and times `sign` it is the `measure`. `progress` is (repeats, experiments
    made). `random_progress` is the mean over random orders of the whole table. The hits count the chosen
    experiments that are among the table's best 5%, and the failures those that gave no result.
    """

    measure: str
    sign: int
    initial: int
    n: int
    progress: Floats
    random_progress: Floats
    hits: Tally
    failures: Tally
    race: Tally
    """The experiments until one of the best 1% is made, counted up to `race_limit`."""
    race_limit: int

    @property
    def round_ends(self) -> Ints:
        """The number of experiments made at the start, and by the end of each round."""
        return np.arange(self.initial, self.progress.shape[1] + 1, self.n)

    @property
    def experiments_needed(self) -> tuple[int, int]:
        """The experiments after the start that `suggest` and random choice need for `suggest`'s mean gain.

        The last 5% of the gain is left out, because random choice needs the whole table to be sure of its
        best row. The number for `suggest` is rounded up to whole batches.
        """
        mean = self.progress.mean(0)
        threshold = mean[-1] - 0.05 * (mean[-1] - mean[self.initial - 1]) - 1e-9 * abs(mean[-1])

        def first_reaching(curve: Floats) -> int:
            return int(np.argmax(np.append(curve[self.initial - 1 :] >= threshold, True)))

        batches = -(-first_reaching(mean) // self.n)
        return batches * self.n, first_reaching(self.random_progress)

    @property
    def lead_is_noise(self) -> bool:
        """Whether `suggest` ends within two standard errors of random choice, or behind it."""
        final = self.progress[:, -1]
        lead = final.mean() - self.random_progress[self.progress.shape[1] - 1]
        return bool(lead <= 2 * standard_error(final))

    def as_json(self) -> dict[str, Any]:
        """Return what `backtest --json` prints."""
        by_suggest, by_random = self.experiments_needed
        means = self.sign * self.progress.mean(0)
        errors = standard_error(self.progress)
        rounds = [
            {
                "experiments": end,
                "suggest": means[end - 1],
                "standard_error": errors[end - 1],
                "random": self.sign * self.random_progress[end - 1],
            }
            for end in self.round_ends.tolist()
        ]
        return {
            "measure": self.measure,
            "rows": len(self.random_progress),
            "repeats": len(self.progress),
            "best_in_table": without_noise(self.sign * self.random_progress[-1]),
            "race": self.race.as_json() | {"limit": self.race_limit},
            "rounds": without_noise(rounds),
            "hits": self.hits.as_json(),
            "failures": self.failures.as_json(),
            "experiments_needed": {"suggest": by_suggest, "random": by_random},
            "experiments_saved": by_random - by_suggest,
        }

    def headline(self) -> str:
        """The result of the race, in a sentence."""
        figures = self.race.as_json()
        sentence = (
            f"From a poor start, suggest makes one of the table's best 1% after {figures['suggest']:.1f} ± "
            f"{figures['standard_error']:.1f} experiments, and chance after {figures['random']:.1f}."
        )
        if unfinished := int(np.sum(self.race.counts == self.race_limit)):
            sentence += f" {unfinished} of its campaigns reached the limit of {self.race_limit}."
        return sentence

    def listing(self) -> TextTable:
        """Return a table with a row for each round."""
        rows = [[number, *figures.values()] for number, figures in enumerate(self.as_json()["rounds"])]
        title = f"The {self.measure}, over {len(self.progress)} campaigns"
        return TextTable(title, ["round", "experiments", "suggest", "± error", "at random"], rows)

    def verdict(self) -> list[str]:
        """Say in sentences how `suggest` compares with random choice."""
        by_suggest, by_random = self.experiments_needed
        made = self.progress.shape[1]
        saved = (
            f"Chance takes {by_random:,} further experiments to get as far as suggest does in {by_suggest:,}"
        )
        saved += f": {by_random - by_suggest:,} saved." if by_random > by_suggest else ": none saved."
        failed = (
            f"{self.failures.counts.mean():.1f} failed, and {self.failures.at_random:.1f} would at random."
        )
        return [
            saved
            + (" That lead is within the noise." if by_random > by_suggest and self.lead_is_noise else ""),
            f"{self.hits.counts.mean():.1f} of its {made - self.initial:,} were among the table's best 5%, "
            f"and {self.hits.at_random:.1f} would be at random.",
            *([failed] if self.failures.at_random else []),
            f"Among all {len(self.random_progress):,} experiments of the table, the {self.measure} is "
            f"{figure(float(self.sign * self.random_progress[-1]))}.",
        ]
