"""The errors that a user can mend. The command line prints them without a traceback."""


class BurgerctlError(Exception):
    """Bad input or a failed run: exit status 1."""


class UsageError(BurgerctlError):
    """A wrong call: exit status 2."""


class EmptyInput(BurgerctlError):
    """A file or pipe without a recipe."""


def quote(text: object, limit: int = 60) -> str:
    """Users' text for a message: quoted, escaped and cut short."""
    shown = repr(text)
    return shown if len(shown) <= limit else shown[: limit - 3] + "..."


def listing(items: list[str], limit: int = 8) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def is_out_of_memory(error: BaseException) -> bool:
    """torch has a class for it on a GPU, and only words on a CPU."""
    return type(error).__name__ in ("MemoryError", "OutOfMemoryError") or any(
        words in str(error)
        for words in ("DefaultCPUAllocator", "std::bad_alloc", "out of memory", "ALLOC_FAILED")
    )
