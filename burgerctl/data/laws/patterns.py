"""A pattern that nearly every recipe of a table obeys, in the words of a clause."""

import re
from typing import Literal

import msgspec


def _written(name: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w ]*", name)
    return name if is_plain else "`" + name.replace("`", "``") + "`"


class Pattern(msgspec.Struct, frozen=True):
    """The recipes hold `exactly` or `at most` so many of these ingredients, or their `sum` is this."""

    kind: Literal["exactly", "at most", "sum"]
    names: tuple[str, ...]
    value: float

    @property
    def clause(self) -> str:
        names = list(map(_written, self.names))
        if self.kind == "sum":
            return f"{' + '.join(names)}={self.value:g}"
        return f"count({', '.join(names)}){'=' if self.kind == 'exactly' else '<='}{self.value:g}"
