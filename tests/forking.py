"""The real command in a process of its own, forked from one that has imported the large packages already."""

import json
import multiprocessing
import os
import socket
import sys
import threading
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory

from tests.driver import ON_PATH, lighten_calibration, small_blocks

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "burgerctl.models.training",
        "burgerctl.optimisation.suggest",
        "burgerctl.analysis.pages.campaign",
        "matplotlib.backends.backend_agg",
        "scipy.optimize",
        "sklearn.ensemble",
        "pint",
        "tests.driver",
    ]
)


def _main(arguments, log):
    from burgerctl.cli.app import main
    from burgerctl.formats.stored import journal
    from burgerctl.models import training
    from tests.driver import rough_calibration

    os.dup2(os.open(log, os.O_WRONLY), 2)
    journal._SECONDS_BETWEEN_NOTES = training._SECONDS_BETWEEN_SAVES = 0.1
    sys.argv = ["burgerctl", *arguments]
    with rough_calibration():
        main()


@contextmanager
def eager(*arguments):
    """It saves more often than usual, so that short runs have something to resume. `log` is its stderr."""
    with NamedTemporaryFile() as log:
        process = _CONTEXT.Process(target=_main, args=(list(map(str, arguments)), log.name))
        process.start()
        process.log = Path(log.name)
        try:
            yield process
            process.join()
        finally:
            process.kill()


_STAND_IN = """#!{python} -IS
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as server:
    server.connect({address!r})
    socket.send_fds(server, [json.dumps([os.getcwd(), sys.argv[1:]]).encode()], [0, 1, 2])
    sys.exit((server.recv(1) or [1])[0])
"""


def _answer(client):
    from burgerctl.cli.app import run, tune_memory

    message, streams, _, _ = socket.recv_fds(client, 1 << 16, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    folder, arguments = json.loads(message)
    os.chdir(folder)
    tune_memory()
    lighten_calibration()
    with open(0) as sys.stdin, small_blocks() if arguments[0] == "sample" else nullcontext():
        client.send(bytes([run(arguments)]))


def _serve(server):
    with suppress(OSError):  # the server was shut down
        while True:
            with server.accept()[0] as client:
                _CONTEXT.Process(target=_answer, args=(client,)).start()


@contextmanager
def shell_environment():
    """For a script: its `burgerctl` hands its arguments and streams to a forked process."""
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as server:
        server.bind(address := f"{folder}/socket")
        server.listen()
        Path(folder, "burgerctl").write_text(_STAND_IN.format(python=sys.executable, address=address))
        Path(folder, "burgerctl").chmod(0o755)
        threading.Thread(target=_serve, args=(server,), daemon=True).start()
        try:
            yield ON_PATH | {"PATH": f"{folder}{os.pathsep}{ON_PATH['PATH']}"}
        finally:
            server.shutdown(socket.SHUT_RDWR)
