"""The errors that a user can mend. The command line prints them without a traceback."""


class BurgerctlError(Exception):
    """Bad input or a failed run: exit status 1."""


class UsageError(BurgerctlError):
    """A wrong call: exit status 2."""


class EmptyInput(BurgerctlError):
    """A file or pipe without a recipe."""


class NothingLeft(BurgerctlError):
    """A search that finds no new recipe within its brief."""


def refuse(reason: str, **flags: object) -> None:
    """Raise a usage error with this reason if any of these flags was given, as it would have no effect."""
    for name, value in flags.items():
        if value is not None and value is not False:
            raise UsageError(f"--{name.replace('_', '-')} {reason}")


def quote(text: object, limit: int = 60) -> str:
    """Format a user's text for a message: quoted, escaped and cut short."""
    quoted = repr(text)
    return quoted if len(quoted) <= limit else quoted[: limit - 3] + "..."


def listing(items: list[str], limit: int = 8) -> str:
    """Join the first few items with commas, and say how many more there are."""
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def is_out_of_memory(error: BaseException) -> bool:
    """Whether memory ran out. torch has an exception class for that on a GPU, but only a message on a CPU."""
    if type(error).__name__ in ("MemoryError", "OutOfMemoryError"):
        return True
    phrases = "DefaultCPUAllocator", "std::bad_alloc", "out of memory", "ALLOC_FAILED"
    return any(phrase in str(error) for phrase in phrases)


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in `1 row` and `1,200 rows`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
