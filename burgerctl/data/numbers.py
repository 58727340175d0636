"""Numbers as users write them: counts, seeds, shards, plain numbers, and the NAME=X of a flag."""

import math
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold, tidy

_NUMBER = re.compile(r"\+?[0-9]+(_[0-9]+)*(\.[0-9]*)?([eE][-+]?[0-9]{1,3})?")


def checked_count(given: str | float, name: str, *, least: int = 0, most: int = limits.COUNT) -> int:
    """Parse a whole number from `least` to `most`, which may be written as 1e6 or 1_000_000.

    It is parsed as a Decimal, because a float would round a long seed.
    """
    text = str(given).strip()
    number = Decimal(text) if len(text) < 60 and _NUMBER.fullmatch(text) else None
    if number is None or not least <= number <= most or number != int(number):
        raise UsageError(f"{name} takes a whole number from {least} to {most:,}, not {quote(given)}")
    return int(number)


def parse_number(text: str, flag: str) -> float:
    """Parse a finite number, or raise an error that names the flag."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise UsageError(f"{flag} needs a number, and {quote(text.strip())} is none")
    return number


def checked_seed(given: str | int) -> int:
    return checked_count(given, "--seed", most=2**63 - 1)


def fresh_seed() -> int:
    return secrets.randbelow(10**12)


def assignments(texts: Iterable[str], flag: str, key: Callable[[str], str] = fold) -> dict[str, float | None]:
    """Parse texts of the form NAME or NAME=X into a dict, with None for a bare name.

    Spellings with the same `key` are one name, which may not have two different values.
    """
    by_key: dict[str, tuple[str, float | None]] = {}
    for text in texts:
        name, equals, number = text.rpartition("=") if "=" in text else (text, "", "")
        value = parse_number(number, f"{flag} {name.strip()}=") if equals else None
        earlier = by_key.get(key(name), (name, None))[1]
        if None not in (earlier, value) and earlier != value:
            raise UsageError(f"{flag} gives {quote(name)} two values, {earlier:g} and {value:g}")
        by_key[key(name)] = name.strip(), earlier if value is None else value
    return dict(by_key.values())


def numbers(texts: Iterable[str], flag: str, key: Callable[[str], str] = fold) -> dict[str, float]:
    """Parse texts of the form NAME=X into a dict, and refuse a name without a value."""
    values = assignments(texts, flag, key)
    for name, value in values.items():
        if value is None:
            raise UsageError(f"{flag} takes NAME=X, and {quote(name)} has no value")
    return {name: value for name, value in values.items() if value is not None}


def setting_values(texts: Iterable[str]) -> dict[str, str]:
    """Parse the NAME=VALUE texts of --set into a dict. The values stay text."""
    by_key: dict[str, tuple[str, str]] = {}
    for text in texts:
        name, equals, value = map(tidy, text.partition("="))
        if not (name and equals and value):
            raise UsageError(f"--set takes NAME=VALUE, not {quote(text)}")
        _, earlier = by_key.setdefault(fold(name), (name, value))
        if fold(earlier) != fold(value):
            raise UsageError(f"--set gives {quote(name)} two values, {quote(earlier)} and {quote(value)}")
    return dict(by_key.values())


class Shard(NamedTuple):
    """Part `number` of a run that is cut into `of` parts, counted from 0."""

    number: int
    of: int

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def span(self, n: int) -> tuple[int, int]:
        """Return the start and stop of this shard's share of n items."""
        return n * self.number // self.of, n * (self.number + 1) // self.of


def parse_shard(text: str, environment: Mapping[str, str]) -> Shard:
    """Parse the value of --shard: I/N, or auto, which reads Slurm's variables in `environment`."""
    if text.strip().lower() == "auto":
        return _from_slurm(environment)
    parts = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if parts is None or int(parts[1]) >= int(parts[2]):
        raise UsageError(f"--shard takes auto or I/N with I from 0 to N - 1, such as 3/64, not {quote(text)}")
    return Shard(int(parts[1]), int(parts[2]))


def check_shards(shards: Sequence[tuple[str, Shard | None]]) -> None:
    """Refuse (label, shard) pairs unless they hold every shard of one run exactly once, or no shard."""
    counts = Counter(shard for _, shard in shards if shard)
    if not counts:
        return
    total = next(iter(counts)).of
    if mismatched := [label for label, shard in shards if shard is None or shard.of != total]:
        raise BurgerctlError(f"not among the {total} shards of the others: {listing(mismatched)}")
    for shard, count in counts.items():
        if count > 1:
            labels = [label for label, other in shards if other == shard]
            raise BurgerctlError(f"shard {shard} is repeated, in {listing(labels)}; name each once")
    if missing_count := total - len(counts):
        missing = [str(i) for i in range(min(total, len(counts) + 8)) if Shard(i, total) not in counts][:8]
        listed = ", ".join(missing) + (", ..." if missing_count > 8 else "")
        raise BurgerctlError(
            f"{missing_count:,} of {total:,} shards missing: {listed}; run them, or name their files too"
        )


def _in_srun_step(environment: Mapping[str, str]) -> bool:
    """Whether `srun` started this task.

    SLURM_PROCID and SLURM_NTASKS do not tell, since a batch script has them too. A script that was submitted
    from within a step even inherits that step's variables, but it is the only task on its node.
    """
    tasks_on_first_node = re.match("[0-9]*", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    alone = environment.get("SLURM_GTIDS") == "0"
    inherited = alone and tasks_on_first_node is not None and tasks_on_first_node[0] not in ("", "1")
    return "SLURM_STEP_NUM_TASKS" in environment and not inherited


def _from_slurm(environment: Mapping[str, str]) -> Shard:
    """Derive the shard from Slurm: one for each array element, split among the tasks of an `srun` in it."""

    def variable(name: str, default: int | None = None) -> int:
        text = environment.get(f"SLURM_{name}", str(default))
        if not re.fullmatch("[0-9]{1,9}", text):
            raise UsageError(
                f"--shard auto needs a Slurm array or srun, and SLURM_{name} is not set; give I/N"
            )
        return int(text)

    element, count = 0, 1
    if "SLURM_ARRAY_TASK_ID" in environment:
        first = variable("ARRAY_TASK_MIN")
        count = variable("ARRAY_TASK_COUNT")
        step = max(1, variable("ARRAY_TASK_STEP", 1))
        last = first + (count - 1) * step
        if variable("ARRAY_TASK_MAX", last) != last:
            raise UsageError("--shard auto needs an evenly spaced array; to repeat some shards, give I/N")
        element = (variable("ARRAY_TASK_ID") - first) // step
    elif not {"SLURM_JOB_ID", "SLURM_PROCID"} & set(environment):
        raise UsageError("--shard auto needs a Slurm job, and SLURM_JOB_ID is not set; give I/N")
    task, tasks = (variable("PROCID"), variable("STEP_NUM_TASKS")) if _in_srun_step(environment) else (0, 1)
    shard = Shard(element * tasks + task, count * tasks)
    if not 0 <= shard.number < shard.of:
        raise UsageError(f"Slurm's variables give the impossible shard {shard}; give --shard I/N")
    return shard
