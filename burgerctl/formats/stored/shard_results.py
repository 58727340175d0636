"""Reading the results that the shards of a simulated `discover` wrote."""

from collections.abc import Sequence

import msgspec

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.numbers import Shard, check_shards, parse_shard
from burgerctl.data.recipes import Record
from burgerctl.formats.text import line_blocks, open_source


class _ShardResult(msgspec.Struct):
    """The fields that a line must have to count as a shard's result."""

    target: str
    beta: float | None
    distance: float | None
    run: str
    shard: str
    n: int
    hits_mask: int = 0
    hits_end: int = 0
    hits_path: int = 0


def read_shards(files: Sequence[str]) -> list[tuple[str, list[Record]]]:
    """Read each shard's results, with its file's label. A file may hold several shards, as after `cat`."""
    groups: list[tuple[str, Shard, list[Record]]] = []
    for file in files:
        with open_source(file) as source:
            lines = b"".join(data for _, data in line_blocks(source)).split(b"\n")
        for line_number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                shard = parse_shard(msgspec.json.decode(line, type=_ShardResult).shard, {})
            except (msgspec.MsgspecError, BurgerctlError, RecursionError) as error:
                raise BurgerctlError(
                    f"{source.label}, line {line_number}: "
                    f"not a result of `discover --n N --shard I/N` ({error})"
                ) from None
            if line_number == 1 or not groups or groups[-1][1] != shard:
                groups.append((source.label, shard, []))
            groups[-1][2].append(msgspec.json.decode(line))
    if not groups:
        raise BurgerctlError("the input is empty: it holds no results")
    check_shards([(label, shard) for label, shard, _ in groups])
    return [(label, results) for label, _, results in groups]
