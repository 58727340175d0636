"""Joining a function to typer: groups of flags, their headings in --help, and the guard on its files."""

import inspect
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer.core import TyperCommand, TyperGroup
from typer.models import ArgumentInfo

from burgerctl.cli.terminal import streams
from burgerctl.formats.stored.overwriting import Content, Output, check_outputs, working_on

_OTHER_FLAGS = "Options"
REPLACEABLE = "recipes that the output may replace"
"""Marks a flag's annotation. A flag that names an output is marked with its `Content` instead."""
OR_STDIN = "files that standard input stands in for"
"""Marks an argument's annotation."""
OR_PIPE = "files that a pipe stands in for, if there is one that no flag reads"
"""Marks an argument's annotation."""


def _under_heading(flag: inspect.Parameter, heading: str | None) -> inspect.Parameter:
    """Put a flag under its group's heading in --help, unless it has its own."""
    kind, info, *marks = get_args(flag.annotation)
    if heading is None or info.rich_help_panel:
        return flag
    info = copy(info)
    info.rich_help_panel = heading
    return flag.replace(annotation=Annotated[kind, info, *marks])


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that each dataclass parameter becomes a flag for each field. Names must not clash.

    A dataclass may have a `heading` for --help.
    """
    parameters = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(parameter.annotation).parameters
        for name, parameter in parameters.items()
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)
    }
    flags = [
        _under_heading(flag, getattr(parameter.annotation, "heading", None)).replace(kind=flag.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for flag in (groups[name].values() if name in groups else [parameter])
    ]

    @wraps(command)
    def wrapper(**values: Any) -> None:
        instances = {
            name: parameters[name].annotation(**{field: values.pop(field) for field in fields})
            for name, fields in groups.items()
        }
        command(**values, **instances)

    wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return wrapper


def _write_sections(formatter: Any, rows: Iterable[tuple[str, tuple[str, str]]]) -> None:
    """Write each row under its heading. The headings keep their order, but for the general one at the end."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for heading, row in rows:
        sections.setdefault(heading, []).append(row)
    for heading in sorted(sections, key=lambda heading: heading == _OTHER_FLAGS):
        with formatter.section(heading):
            formatter.write_dl(sections[heading])


def _flag_rows(command: TyperCommand | TyperGroup, context: Any) -> Iterable[tuple[str, tuple[str, str]]]:
    for flag in command.get_params(context):
        if row := flag.get_help_record(context):
            is_argument = flag.param_type_name == "argument"
            yield "Arguments" if is_argument else getattr(flag, "rich_help_panel", None) or _OTHER_FLAGS, row


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(formatter, _flag_rows(self, ctx))


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        width = formatter.width - 6 - max(map(len, self.commands))
        rows = [
            (getattr(command, "rich_help_panel", ""), (name, command.get_short_help_str(width)))
            for name, command in self.commands.items()
        ]
        _write_sections(formatter, [*rows, *_flag_rows(self, ctx)])


def guarded(command: Callable[..., None], writes_recipes: bool, keeps_data: bool) -> Callable[..., None]:
    """Wrap a command whose parameters are all flags. Any other flag that takes a FILE is an input.

    Only one of the inputs may be standard input. The `-o` of a command that does not write recipes is a
    report. One that `keeps_data` never replaces it, and no later command replaces its recipes without a
    backup.
    """

    @wraps(command)
    def wrapper(**values: Any) -> None:
        outputs: list[Output] = []
        data: list[object] = []
        needed: list[object] = []
        optional = None
        with suppress(AttributeError, OSError, ValueError):
            data.append(sys.stdin.fileno())
        for name, parameter in inspect.signature(command).parameters.items():
            _, flag, *marks = get_args(parameter.annotation)
            if OR_STDIN in marks:
                values[name] = streams.inputs(values[name])
            elif OR_PIPE in marks and not values[name]:
                optional = name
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
        if optional is not None and "-" not in (*data, *needed) and streams.is_piped():
            values[optional] = ["-"]
        streams.one_stdin(*data, *needed)
        check_outputs(outputs, data, needed + data if keeps_data else needed)
        with working_on(data, writes_recipes=writes_recipes, is_lab_work=keeps_data):
            command(**values)

    return wrapper
