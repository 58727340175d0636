"""Values of the form NAME=X."""

from collections.abc import Callable, Iterable

from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, tidy
from burgerctl.data.numbers import parse_number


def assignments(texts: Iterable[str], flag: str, key: Callable[[str], str] = fold) -> dict[str, float | None]:
    """NAME or NAME=X, each name once by this `key`."""
    found: dict[str, tuple[str, float | None]] = {}
    for text in texts:
        name, equals, number = text.rpartition("=") if "=" in text else (text, "", "")
        value = parse_number(number, f"{flag} {name.strip()}=") if equals else None
        earlier = found.get(key(name), (name, None))[1]
        if None not in (earlier, value) and earlier != value:
            raise UsageError(f"{flag} gives {quote(name)} two values, {earlier:g} and {value:g}")
        found[key(name)] = name.strip(), earlier if value is None else value
    return dict(found.values())


def numbers(texts: Iterable[str], flag: str, key: Callable[[str], str] = fold) -> dict[str, float]:
    """NAME=X."""
    found = assignments(texts, flag, key)
    for name in (name for name, value in found.items() if value is None):
        raise UsageError(f"{flag} takes NAME=X, and {quote(name)} has no value")
    return {name: value for name, value in found.items() if value is not None}


def setting_values(texts: Iterable[str]) -> dict[str, str]:
    """Of --set."""
    found: dict[str, tuple[str, str]] = {}
    for text in texts:
        name, equals, value = map(tidy, text.partition("="))
        if not (name and equals and value):
            raise UsageError(f"--set takes NAME=VALUE, not {quote(text)}")
        if fold((earlier := found.setdefault(fold(name), (name, value)))[1]) != fold(value):
            raise UsageError(f"--set gives {quote(name)} two values, {quote(earlier[1])} and {quote(value)}")
    return dict(found.values())
