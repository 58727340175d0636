"""Reading YAML files that people write. Each value is text until its key gives a type; tags are ignored."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import fold, suggest
from burgerctl.formats.text import line_blocks, open_source

_BOOLEANS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


def parse_scalar(text: str) -> str | bool | int | float:
    """Parse text as a boolean or a number, or else return it unchanged.

    YAML's own rules are not used, because they read 1e-3 as text and 010 as eight.
    """
    word = re.sub(r"^0,(?=\d+$)", "0.", fold(text))
    if word in _BOOLEANS:
        return _BOOLEANS[word]
    try:
        return int(number) if (number := float(word)).is_integer() else number
    except ValueError:
        return text


@dataclass(frozen=True)
class YamlEntry:
    """The value of one key, with its place in the file for error messages."""

    path: Path
    line: int
    key: str
    node: yaml.Node

    def refusal(self, problem: str) -> BurgerctlError:
        """An error that names this entry's file and line."""
        return BurgerctlError(f"{self.path}, line {self.line}: {problem}")

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    def _text(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self.refusal(f"{self.key} takes a plain value here, not a list or mapping")
        return str(node.value)

    def text(self) -> str:
        return self._text(self.node)

    def texts(self) -> list[str]:
        """One value or a list of them, as a repeated flag takes them. `NAME: X` stands for NAME=X."""
        texts = []
        for node in self.node.value if self.is_list else [self.node]:
            if isinstance(node, yaml.MappingNode):
                pairs = ((self._text(name), self._text(value)) for name, value in node.value)
                texts += [name if value in ("", "~", "null") else f"{name}={value}" for name, value in pairs]
            elif text := self._text(node):
                texts.append(text)
        return texts

    def number(self) -> float:
        value = parse_scalar(self.text())
        if isinstance(value, str | bool) or not math.isfinite(value):
            raise self.refusal(f"{self.key} takes a number, not {quote(self.text())}")
        return value

    def boolean(self) -> bool:
        if not isinstance(value := parse_scalar(self.text()), bool):
            raise self.refusal(f"{self.key} takes true or false, not {quote(self.text())}")
        return value

    def entries(self, allowed_keys: Sequence[str]) -> dict[str, "YamlEntry"]:
        """The entries of a mapping, refusing unknown and repeated keys.

        Keys match whatever their letter case, and a hyphen or a space may stand for an underscore.
        """
        if self.node.value == "":
            return {}
        if not isinstance(self.node, yaml.MappingNode):
            raise BurgerctlError(
                f"{self.path}: expected lines of `key: value`, with keys such as {allowed_keys[0]}"
            )
        entries: dict[str, YamlEntry] = {}
        for name, value in self.node.value:
            key = re.sub(r"[ -]", "_", fold(name.value)) if isinstance(name, yaml.ScalarNode) else "?"
            entry = YamlEntry(self.path, name.start_mark.line + 1, key, value)
            if key not in allowed_keys:
                raise entry.refusal(f"unknown key {quote(key)}; {suggest(key, allowed_keys)}")
            if entries.setdefault(key, entry) is not entry:
                raise entry.refusal(f"{key} is given twice; keep one")
        return entries


def read_document(path: Path, description: str, example_keys: str) -> YamlEntry:
    """Read a YAML file within the limits on size and nesting, and return its root.

    `description` says what kind of file it is, and `example_keys` names some of its keys. Both are for
    messages.
    """
    with open_source(path) as source:
        data = bytearray()
        for _, block in line_blocks(source):
            if len(data := data + block) > limits.CONFIG_BYTES:
                raise BurgerctlError(
                    f"{path} is over {limits.CONFIG_BYTES >> 20} MiB, the limit for {description}"
                )
    text = data.decode().replace("\xa0", " ").expandtabs(4)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING:
                raise BurgerctlError(f"{path} is nested over {limits.NESTING} deep, the limit")
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # An escape may name no character.
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise BurgerctlError(f"{where}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if root is None:
        raise BurgerctlError(f"{path} is empty; {description} holds {example_keys}")
    return YamlEntry(path, 1, "the file", root)
