"""Finds a command's inputs and outputs among its flags, and runs it under the guard against overwriting."""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, get_args

from typer.models import ArgumentInfo

from burgerctl.cli.terminal import streams
from burgerctl.formats.stored.overwriting import Content, Output, check_outputs, working_on

REPLACEABLE = "recipes that the output may replace"
"""Marks a flag's annotation. A flag that names an output is marked with its `Content` instead."""


def guarded(command: Callable[..., None], writes_recipes: bool, keeps_data: bool) -> Callable[..., None]:
    """Wrap a command whose parameters are all flags. Any other flag that takes a FILE is an input.

    The `-o` of a command that does not write recipes is a report. One that `keeps_data` never replaces it,
    and no later command replaces its recipes without a backup.
    """

    @wraps(command)
    def wrapper(**values: Any) -> None:
        outputs: list[Output] = []
        data: list[object] = []
        needed: list[object] = []
        with suppress(AttributeError, OSError, ValueError):
            data.append(sys.stdin.fileno())
        for name, parameter in inspect.signature(command).parameters.items():
            _, flag, *marks = get_args(parameter.annotation)
            given = values[name] if isinstance(values[name], list) else [values[name]]
            content = next((mark for mark in marks if isinstance(mark, Content)), None)
            if content is Content.recipes:
                if path := streams.target(values[name]):
                    outputs.append(Output("-o", path, content if writes_recipes else Content.report))
            elif content is not None:
                outputs += [Output(f"--{name.replace('_', '-')}", Path(x), content) for x in given if x]
            elif isinstance(flag, ArgumentInfo) or REPLACEABLE in marks:
                data += given
            elif "FILE" in (flag.metavar or ""):
                needed += given
        check_outputs(outputs, data, needed + data if keeps_data else needed)
        with working_on(data, writes_recipes=writes_recipes, is_lab_work=keeps_data):
            command(**values)

    return wrapper
