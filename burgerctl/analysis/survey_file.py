"""A partial summary on disk: what `stats --partial` writes for one shard."""

import math
from dataclasses import astuple
from pathlib import Path

import numpy as np

from burgerctl.analysis.survey import Survey
from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.shards import Shard
from burgerctl.data.summary import Measure, Summary
from burgerctl.formats.stored import container


def pack_survey(survey: Survey) -> bytes:
    summary, head = survey.summary, survey.head
    header = {
        "ingredients": summary.names,
        "head_ingredients": head.names,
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


def read_survey(path: Path) -> Survey:
    header, arrays = container.unpack(path, "summary")
    with container.intact(path):
        summary = Summary.from_arrays(header["ingredients"], container.under("summary/", arrays))
        summary.lists = arrays["lists"]
        summary.properties = {fold(row[0]): Measure(*row) for row in header["properties"]}
        names, indices = tuple(header["head_ingredients"]), arrays["indices"].astype(np.int64)
        ids, shard = header["ids"], header["shard"]
        return Survey(
            summary,
            Recipes(names, arrays["offsets"], indices, arrays["amounts"]),
            int(header["copies"]),
            header["reference"],
            ids and (int(ids[0]), int(ids[1])),
            shard and Shard(*map(int, shard)),
        )
