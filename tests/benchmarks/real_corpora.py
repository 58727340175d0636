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
    "superconductors": [
        "supercon.csv",
        "--formula=name",
        "--property=Tc",
        "--missing=0",
        "--total=100",
        "--skip-bad",
    ],
}
GOALS = {
    "concrete": ("strength", 1),
    "boxcrete": ("strength", 1),
    "alloys": ("hardness", 1),
    "octane": ("octane", 1),
    "plate": ("overpotential", -1),
    "other plate": ("overpotential", -1),
    "solar blends": ("degradation", -1),
    "perovskites": ("instability", -1),
    "crossed barrels": ("toughness", 1),
    "reactions": ("yield", 1),
    "shampoos": ("turbidity", -1),
    "solvents": ("solubility", 1),
    "hydrogels": ("adhesion", 1),
}
"""Each table's goal, and 1 if higher is better."""
TABLES["other plate"] = ["oer_plate_3851.csv", *TABLES["plate"][1:]]
CAMPAIGNS = {
    "solar blends": ["photo_pce10.csv", "--no-header", "--property=5=degradation"],
    "perovskites": ["thin_film.csv", "--no-header", "--property=4=instability"],
    "shampoos": [
        "shampoo.csv",
        "--ingredients=2..19",
        "--property=Stability=stable",
        "--property=Turbidity_N=turbidity",
    ],
    "solvents": ["btz.xlsx", "--sheet=Binary", "--pairs=Solvent?,*volFraction", "--property=BTZ=solubility"],
    "crossed barrels": [
        "crossed_barrel.csv",
        "--no-header",
        "--setting=1..4=n,theta,r,t",
        "--property=5=toughness",
    ],
    "reactions": [
        "buchwald_a.csv",
        "--no-header",
        "--setting=1..4=halide,additive,base,ligand",
        "--property=5=yield",
    ],
    "hydrogels": ["hydrogels.xlsx", "--ingredients=2..7", "--property=8=adhesion", "--missing=/"],
}


def require_data():
    if not (DATA / "burgers/train.jsonl").exists():
        sys.exit("this needs the corpora under BURGERCTL_DATA; checkpoints/README.md says where to get them")


def converted(name, folder):
    table, *flags = (TABLES | CAMPAIGNS)[name]
    source = DATA / ("materials" if name in TABLES else "campaigns") / table
    burgerctl("convert", source, *flags, "-o", folder / f"{name}.jsonl")
    return folder / f"{name}.jsonl"


def split(name, folder, seed=0):
    """Training and held-out recipes. Of a table, 30% of the different recipes are held out."""
    if name == "burgers":
        return [api.read(DATA / f"burgers/{part}.jsonl") for part in ("train", "validation")]
    recipes = api.read(converted(name, folder))
    return [part.recipes for part in hold_out(TrainingSet(recipes, np.zeros((len(recipes), 0))), seed, 0.3)]
