"""Numbers as users write them: counts, seeds and plain numbers."""

import math
import re
import secrets
from decimal import Decimal

from burgerctl.data import limits
from burgerctl.data.errors import UsageError, quote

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
