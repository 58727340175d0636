"""Numbers as users write them: counts, seeds, plain numbers, and the NAME=X of a flag."""

import math
import re
import secrets
from collections.abc import Callable, Iterable
from decimal import Decimal

from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote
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
