"""Whether this process can compile and run kernels. If it cannot, the user is told once."""

import logging
import os
from functools import cache

from burgerctl.data.errors import quote

log = logging.getLogger(__name__)

_SWITCHES = ("NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK")
"""Under either of these, numba gives no code that runs without it."""
obstacles: list[str] = []


def give_up(obstacle: str | Exception) -> None:
    if isinstance(obstacle, Exception):
        obstacle = f"{type(obstacle).__name__}: {quote(str(obstacle).strip().partition(chr(10))[0], 100)}"
    if not obstacles:
        log.warning("kernels cannot run here (%s), so a slower path is taken", obstacle)
    obstacles.append(obstacle)


@cache
def _check_system() -> None:
    """Where executable memory is denied, running a cached kernel would crash the process."""
    for name in _SWITCHES:
        if os.environ.get(name, "").strip() not in ("", "0"):
            return give_up(f"{name} is set")
    try:
        from llvmlite import binding

        binding.check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        give_up(error)
    return None


def kernels_work() -> bool:
    """Whether nothing is known to stand in the way. A kernel that fails to compile makes this false."""
    _check_system()
    return not obstacles
