"""A partial summary on disk: what `stats --partial` writes for one shard."""

import math
from dataclasses import astuple
from pathlib import Path

import numpy as np

from burgerctl.analysis.sample_statistics import SampleStatistics
from burgerctl.data.names import ExactNames, fold, keeps_case
from burgerctl.data.recipes import Recipes
from burgerctl.data.shards import Shard
from burgerctl.data.summary import Summary
from burgerctl.data.value_summaries import NumberSummary, SettingSummary
from burgerctl.formats.stored import container


def _packed_setting(setting: SettingSummary) -> list[object]:
    """Return a setting's summary as lists, because JSON has no infinity and the header's keys are sorted."""
    numbers = setting.numbers
    fields = astuple(numbers) if numbers.count and math.isfinite(numbers.total) else [numbers.name]
    return [fields, list(setting.categories.items()), setting.others]


def pack_statistics(statistics: SampleStatistics) -> bytes:
    """Serialise the statistics as the bytes of a partial summary."""
    summary, head = statistics.summary, statistics.head
    header = {
        "ingredients": list(summary.names),
        "head_ingredients": list(head.names),
        "keep_case": keeps_case(summary.names),
        "unit": statistics.unit,
        "settings": [_packed_setting(setting) for setting in summary.settings.values()],
        "properties": [astuple(m) for m in summary.properties.values() if math.isfinite(m.total)],
        "copies": statistics.copies,
        "reference": statistics.reference,
        "ids": statistics.ids,
        "shard": statistics.shard,
    }
    arrays = container.prefixed("summary/", summary.arrays()) | {"lists": summary.list_hashes}
    arrays |= {"offsets": head.offsets, "indices": head.indices.astype(np.int16), "amounts": head.amounts}
    return container.pack("summary", header, arrays)


def is_statistics_file(source: str) -> bool:
    """Whether this input is a partial summary, and not recipes."""
    path = Path(source)
    if source == "-" or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(16)
    return container.looks_like_container(start) and container.read_header(path, None)["kind"] == "summary"


def read_statistics(path: Path) -> SampleStatistics:
    """Read the statistics from a partial summary."""
    header, arrays = container.unpack(path, "summary")
    with container.intact(path):
        names_type = ExactNames if header.get("keep_case") else tuple
        summary = Summary.from_arrays(names_type(header["ingredients"]), container.under("summary/", arrays))
        summary.list_hashes = arrays["lists"]
        summary.properties = {fold(row[0]): NumberSummary(*row) for row in header["properties"]}
        for numbers, categories, others in header.get("settings", ()):
            summary.settings[fold(numbers[0])] = SettingSummary(
                NumberSummary(*numbers), dict(categories), int(others)
            )
        names = names_type(header["head_ingredients"])
        indices = arrays["indices"].astype(np.int64)
        ids, shard = header["ids"], header["shard"]
        return SampleStatistics(
            summary,
            Recipes(names, arrays["offsets"], indices, arrays["amounts"]),
            int(header["copies"]),
            header["reference"],
            ids and (int(ids[0]), int(ids[1])),
            shard and Shard(*map(int, shard)),
            str(header.get("unit", "")),
        )
