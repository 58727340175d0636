"""Training configs: a built-in name, or a YAML file that changes some of its method's values."""

import contextlib
import re
from pathlib import Path
from typing import Any

import msgspec
import yaml

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.hyperparameters import Config, Hyperparameters
from burgerctl.data.names import fold, suggest
from burgerctl.formats.stored import shipped
from burgerctl.formats.text import line_blocks, open_source


def read_config(given: str | Path) -> Config:
    path = shipped.locate(given, shipped.CONFIGS, "config")
    own = _keys(_parse(path), Config.__struct_fields__, path)
    method = fold(str(own["method"][1])) if "method" in own else "fast"
    if method not in shipped.CONFIGS:
        raise BurgerctlError(f"{path}: unknown method {quote(method)}; {suggest(method, ['fast', 'paper'])}")
    merged = yaml.safe_load(shipped.CONFIGS[method].read_bytes())
    for stage in ("mask", "score"):
        if stage in own:
            for key, (line, value) in _keys(own[stage][1], Hyperparameters.__struct_fields__, path).items():
                merged[stage][key] = _setting(key, value)
                try:
                    msgspec.convert(merged[stage], Hyperparameters)
                except msgspec.ValidationError as error:
                    cause = str(error).partition(" - at")[0].replace("`", "").lower()
                    raise BurgerctlError(f"{path}, line {line}: bad {stage}.{key}: {cause}") from None
    config = msgspec.convert(merged, Config)
    if method == "paper" and max(config.mask.beta_min, config.mask.beta_max) > 1:
        raise BurgerctlError(f"{path}: the mask's beta is a probability, so at most 1")
    return config


def _parse(path: Path) -> Any:
    """The document as nested (line, key, value) lists and strings. No tag is ever acted on."""
    with open_source(path) as source:
        if path.stat().st_size > limits.CONFIG_BYTES:
            raise BurgerctlError(f"{path} is over {limits.CONFIG_BYTES >> 20} MiB, the limit for a config")
        text = b"".join(data for _, data in line_blocks(source)).decode()
    text = text.replace("\xa0", " ").expandtabs(4)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING:
                raise BurgerctlError(f"{path} is nested over {limits.NESTING} deep, the limit")
        document = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise BurgerctlError(f"{where}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if document is None:
        raise BurgerctlError(f"{path} is empty; a config holds `method`, `mask` or `score`")
    return document


def _keys(node: Any, known: tuple[str, ...], path: Path) -> dict[str, tuple[int, Any]]:
    """Key -> (line, value). A scalar is its text, a list is a list of texts, and a mapping stays a node."""
    if node == "":
        return {}
    if not isinstance(node, yaml.MappingNode):
        raise BurgerctlError(f"{path}: expected lines of `key: value`, with keys such as {known[0]}")
    found: dict[str, tuple[int, Any]] = {}
    for name, value in node.value:
        line = name.start_mark.line + 1
        key = re.sub(r"[ -]", "_", fold(name.value)) if isinstance(name, yaml.ScalarNode) else "?"
        if key not in known:
            raise BurgerctlError(f"{path}, line {line}: unknown key {quote(key)}; {suggest(key, known)}")
        if key in found:
            raise BurgerctlError(f"{path}, line {line}: {key} is given twice; keep one")
        if isinstance(value, yaml.SequenceNode):
            found[key] = (
                line,
                [item.value if isinstance(item, yaml.ScalarNode) else None for item in value.value],
            )
        else:
            found[key] = line, value.value if isinstance(value, yaml.ScalarNode) else value
    return found


def _setting(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_scalar(item) for item in value]
    return [_scalar(value)] if key == "weight_decay" else _scalar(value)


def _scalar(text: Any) -> Any:
    """YAML itself reads 1e-3 as text and 010 as eight, so numbers are parsed here."""
    if not isinstance(text, str):
        return None
    word = re.sub(r"^0,(?=\d+$)", "0.", fold(text))
    if word in ("true", "yes", "on", "false", "no", "off"):
        return word in ("true", "yes", "on")
    with contextlib.suppress(ValueError):
        return int(number) if (number := float(word)).is_integer() else number
    return text
