"""Lets a command take a dataclass whose fields are flags, where Typer wants one parameter for each flag."""

import inspect
from collections.abc import Callable
from copy import copy
from dataclasses import is_dataclass
from functools import wraps
from typing import Annotated, Any, get_args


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
