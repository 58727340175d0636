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


def _packed(choices: SettingSummary) -> list[object]:
    """JSON has no infinity, and its keys are sorted."""
    numbers = choices.numbers
    measure = astuple(numbers) if numbers.count and math.isfinite(numbers.total) else [numbers.name]
    return [measure, list(choices.categories.items()), choices.others]


def pack_survey(survey: SampleStatistics) -> bytes:
    summary, head = survey.summary, survey.head
    header = {
        "ingredients": list(summary.names),
        "head_ingredients": list(head.names),
        "keep_case": keeps_case(summary.names),
        "unit": survey.unit,
        "settings": [_packed(choices) for choices in summary.settings.values()],
        "properties": [astuple(m) for m in summary.properties.values() if math.isfinite(m.total)],
        "copies": survey.copies,
        "reference": survey.reference,
        "ids": survey.ids,
        "shard": survey.shard,
    }
    arrays = container.prefixed("summary/", summary.arrays()) | {"lists": summary.lists}
    arrays |= {"offsets": head.offsets, "indices": head.indices.astype(np.int16), "amounts": head.amounts}
    return container.pack("summary", header, arrays)


def is_survey(given: str) -> bool:
    path = Path(given)
    if given == "-" or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(16)
    return container.looks_like_container(start) and container.read_header(path, None)["kind"] == "summary"


def read_survey(path: Path) -> SampleStatistics:
    header, arrays = container.unpack(path, "summary")
    with container.intact(path):
        named = ExactNames if header.get("keep_case") else tuple
        summary = Summary.from_arrays(named(header["ingredients"]), container.under("summary/", arrays))
        summary.lists = arrays["lists"]
        summary.properties = {fold(row[0]): NumberSummary(*row) for row in header["properties"]}
        for numbers, categories, others in header.get("settings", ()):
            summary.settings[fold(numbers[0])] = SettingSummary(
                NumberSummary(*numbers), dict(categories), int(others)
            )
        names, indices = named(header["head_ingredients"]), arrays["indices"].astype(np.int64)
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
