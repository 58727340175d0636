"""The three real corpora as records, each with a part that no model sees."""

import sys

import numpy as np

import burgerctl as api
from burgerctl.engine.stage import Corpus
from burgerctl.engine.training import hold_out
from tests.driver import DATA, burgerctl

_TABLES = {
    "concrete": [
        "Concrete_Data.xls",
        "--rename=Cement=cement",
        "--property=Age=age",
        "--property=Concrete=strength",
    ],
    "alloys": ["MPEA_dataset.csv", "--formula=FORMULA", "--property=PROPERTY: HV=hardness", "--total=100"],
}


def require_data():
    if not (DATA / "burgers/train.jsonl").exists():
        sys.exit("this needs the corpora under BURGERCTL_DATA; checkpoints/README.md says where to get them")


def converted(name, folder):
    table, *flags = _TABLES[name]
    burgerctl("convert", DATA / "materials" / table, *flags, "-o", folder / f"{name}.jsonl")
    return folder / f"{name}.jsonl"


def split(name, folder):
    """Training and held-out recipes. Of a table, 30% of the different recipes are held out."""
    if name == "burgers":
        return [api.read(DATA / f"burgers/{part}.jsonl") for part in ("train", "validation")]
    recipes = api.read(converted(name, folder))
    return [part.recipes for part in hold_out(Corpus(recipes, np.zeros((len(recipes), 0))), 0, 0.3)]
