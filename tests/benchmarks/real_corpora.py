"""The real corpora as records, each with a part that no model sees."""

import sys

import numpy as np

import burgerctl as api
from burgerctl.engine.stage import TrainingSet
from burgerctl.engine.training import hold_out
from tests.driver import DATA, burgerctl

TABLES = {
    "concrete": [
        "Concrete_Data.xls",
        "--rename=Cement=cement",
        "--property=Age=age",
        "--property=Concrete=strength",
    ],
    "alloys": ["MPEA_dataset.csv", "--formula=FORMULA", "--property=PROPERTY: HV=hardness", "--total=100"],
    "boxcrete": [
        "boxcrete_data.csv",
        "--short-names",
        "--ingredients=*(kg/m3)",
        "--ignore=Binder",
        "--setting=Temp..Time=temperature,age",
        "--property=Strength (Mean)=strength",
        "--property=GWP",
    ],
    "plate": [
        "oer_plate_3496.csv",
        "--no-header",
        "--ingredients=1..6=Ni,Fe,Co,Mn,Ce,La",
        "--property=7=overpotential",
    ],
    "octane": [
        "published_MONdata.csv",
        "--pairs=cmp_*_smiles,Mole*",
        "--property=value=octane",
        "--keep-case",
    ],
}
TABLES["other plate"] = ["oer_plate_3851.csv", *TABLES["plate"][1:]]


def require_data():
    if not (DATA / "burgers/train.jsonl").exists():
        sys.exit("this needs the corpora under BURGERCTL_DATA; checkpoints/README.md says where to get them")


def converted(name, folder):
    table, *flags = TABLES[name]
    burgerctl("convert", DATA / "materials" / table, *flags, "-o", folder / f"{name}.jsonl")
    return folder / f"{name}.jsonl"


def split(name, folder, seed=0):
    """Training and held-out recipes. Of a table, 30% of the different recipes are held out."""
    if name == "burgers":
        return [api.read(DATA / f"burgers/{part}.jsonl") for part in ("train", "validation")]
    recipes = api.read(converted(name, folder))
    return [part.recipes for part in hold_out(TrainingSet(recipes, np.zeros((len(recipes), 0))), seed, 0.3)]
