"""A YAML file that people write. Every value is text until its key says otherwise; no tag is acted on."""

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

_TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


def scalar(text: str) -> str | bool | int | float:
    """YAML itself reads 1e-3 as text and 010 as eight, so numbers are parsed here."""
    word = re.sub(r"^0,(?=\d+$)", "0.", fold(text))
    if word in _TRUTHS:
        return _TRUTHS[word]
    try:
        return int(number) if (number := float(word)).is_integer() else number
    except ValueError:
        return text


@dataclass(frozen=True)
class YamlEntry:
    """The value of one key."""

    path: Path
    line: int
    key: str
    node: yaml.Node

    def refusal(self, problem: str) -> BurgerctlError:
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
        """One value or a list, as a repeated flag takes them. `NAME: X` stands for NAME=X."""
        texts = []
        for node in self.node.value if self.is_list else [self.node]:
            if isinstance(node, yaml.MappingNode):
                pairs = ((self._text(name), self._text(value)) for name, value in node.value)
                texts += [name if value in ("", "~", "null") else f"{name}={value}" for name, value in pairs]
            elif text := self._text(node):
                texts.append(text)
        return texts

    def number(self) -> float:
        value = scalar(self.text())
        if isinstance(value, str | bool) or not math.isfinite(value):
            raise self.refusal(f"{self.key} takes a number, not {quote(self.text())}")
        return value

    def truth(self) -> bool:
        if not isinstance(value := scalar(self.text()), bool):
            raise self.refusal(f"{self.key} takes true or false, not {quote(self.text())}")
        return value

    def entries(self, known: Sequence[str]) -> dict[str, "YamlEntry"]:
        """Keys match whatever their letter case, and with - or a space for _."""
        if self.node.value == "":
            return {}
        if not isinstance(self.node, yaml.MappingNode):
            raise BurgerctlError(f"{self.path}: expected lines of `key: value`, with keys such as {known[0]}")
        found: dict[str, YamlEntry] = {}
        for name, value in self.node.value:
            key = re.sub(r"[ -]", "_", fold(name.value)) if isinstance(name, yaml.ScalarNode) else "?"
            entry = YamlEntry(self.path, name.start_mark.line + 1, key, value)
            if key not in known:
                raise entry.refusal(f"unknown key {quote(key)}; {suggest(key, known)}")
            if found.setdefault(key, entry) is not entry:
                raise entry.refusal(f"{key} is given twice; keep one")
        return found


def read_document(path: Path, what: str, keys: str) -> YamlEntry:
    """`what` kind of file it is, and some `keys` that it may hold, are for messages."""
    with open_source(path) as source:
        data = bytearray()
        for _, block in line_blocks(source):
            if len(data := data + block) > limits.CONFIG_BYTES:
                raise BurgerctlError(f"{path} is over {limits.CONFIG_BYTES >> 20} MiB, the limit for {what}")
    text = data.decode().replace("\xa0", " ").expandtabs(4)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING:
                raise BurgerctlError(f"{path} is nested over {limits.NESTING} deep, the limit")
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # an escape may name no character
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise BurgerctlError(f"{where}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if root is None:
        raise BurgerctlError(f"{path} is empty; {what} holds {keys}")
    return YamlEntry(path, 1, "the file", root)
