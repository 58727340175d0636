"""Run each line of a file as a command, with what Windows lacks taken away and its rules for files added."""

import io
import os
import shlex
import signal
import sys
import types
from contextlib import suppress

LOCKS = []


def refuse_open_files(event, arguments):
    """Windows neither removes nor renames a file that is open."""
    for path in arguments[: {"os.remove": 1, "os.rename": 2}.get(event, 0)]:
        for descriptor in os.listdir("/dev/fd"):
            with suppress(FileNotFoundError):
                # Libraries' temporary files have their own way there.
                is_spool = os.fsdecode(os.path.basename(path)).startswith(("tmp", "scipy"))
                if not is_spool and os.path.samefile(f"/dev/fd/{descriptor}", path):
                    raise PermissionError(13, "it is being used", path)


def main():
    import subprocess  # noqa: F401  (once there is an msvcrt it would take this for Windows)

    import torch  # noqa: F401

    sys.modules["fcntl"] = None
    sys.modules["msvcrt"] = types.SimpleNamespace(LK_NBLCK=2, locking=lambda *call: LOCKS.append(call))
    del signal.SIGHUP, signal.SIGUSR1, signal.SIGPIPE
    for name in ("getxattr", "setxattr", "sched_getaffinity"):
        vars(os).pop(name, None)
    sys.addaudithook(refuse_open_files)
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(stream.buffer, "cp1252", newline="\r\n") for stream in (sys.stdout, sys.stderr)
    )
    from burgerctl.cli import app
    from tests.driver import rough_calibration, small_blocks

    with open(sys.argv[1], encoding="utf-8") as file, rough_calibration(), small_blocks():
        for line in file:
            sys.argv = ["burgerctl", *shlex.split(line)]
            app.main()
    assert LOCKS


if __name__ == "__main__":
    main()
