"""`--from` on a few rows of a family that the base never saw, beside the base and training from nothing."""

import numpy as np

import burgerctl as api
from burgerctl.analysis.comparison import detection
from burgerctl.engine.fast.likelihood import log_likelihood
from tests.benchmarks.measuring import row, table
from tests.benchmarks.real_corpora import converted
from tests.driver import DATA, burgerctl

FAMILIES = {
    "poultry burgers": ("burgers", lambda names: {"turkey", "chicken"} & names),
    "bismuth cuprates": ("superconductors", lambda names: {"Bi", "Cu", "O"} <= names),
    "burgers with mushroom or bacon": ("burgers", lambda names: {"mushroom", "bacon"} & names),
    "iron arsenides": ("superconductors", lambda names: {"Fe", "As"} <= names),
}
"""The settings of tuning were chosen on the first two."""
SIZES = 25, 50, 200


def corpus(name, folder):
    if name == "burgers":
        parts = [api.read(DATA / f"burgers/{part}.jsonl") for part in ("train", "validation")]
        return api.Recipes.join(parts).distinct()
    return api.read(converted(name, folder)).distinct()


def log_likelihoods(model, recipes):
    """A list with an ingredient that the model does not know has a likelihood of zero."""
    known = recipes.over(model.ingredients, drop_unknown=True)
    in_order = api.Recipes.from_masks(known.names, known.masks())
    return np.where(known.sizes == recipes.sizes, log_likelihood(model.mask, in_order, pairs=8), -np.inf)


def judged(model, held_out):
    values = log_likelihoods(model, held_out)
    median = np.sort(values)[len(values) // 2]
    auc = detection(api.sample(5000, model=model, seed=1), held_out, 2)
    return f"{median:.1f}".replace("-inf", "-∞") + f", {np.isfinite(values).mean():.0%}, {auc:.2f}"


def trained(recipes, path, **options):
    if not (path / "score.safetensors").exists():
        api.train(recipes, path, seed=0, **options)
    return api.load(path)


def report(folder):
    title = "Held-out lists' median log-likelihood, the share of them that is possible, and detection"
    table(title, "family", "rows", "base", "from nothing", "tuned")
    for family, (source, belongs) in FAMILIES.items():
        recipes = corpus(source, folder)
        is_member = np.array([bool(belongs(set(names))) for names in recipes.ingredients()])
        members = recipes.take(np.random.default_rng(0).permutation(np.flatnonzero(is_member)))
        held_out = members.part(max(SIZES), len(members))
        base = trained(recipes.take(np.flatnonzero(~is_member)), folder / f"{family}, base")
        for size in SIZES:
            few = members.part(0, size)
            fresh = trained(few, folder / f"{family}, {size}")
            tuned = trained(few, folder / f"{family}, {size}, tuned", from_model=base)
            row(family, size, *(judged(model, held_out) for model in (base, fresh, tuned)))
    report_sites(folder)


def is_123_cuprate(counts):
    metals = sum(count for name, count in counts.items() if name not in ("O", "F"))
    has_hosts = counts.get("Ba", 0) >= 1 and counts.get("Cu", 0) > 2.3 and 6 <= counts.get("O", 0) <= 7.5
    return has_hosts and abs(metals - 6) < 0.011


def is_122_arsenide(counts):
    return counts.get("Fe", 0) > 1 and counts.get("As", 0) > 1 and abs(sum(counts.values()) - 5) < 0.011


def report_sites(folder):
    """The base holds no doped formula. The settings of tuning for compounds were chosen on these families."""
    title = "Of 5,000 samples: the new ones, the share of those in the family, and held-out formulas found"
    table(title, "family", "rows", "from nothing", "from compounds")
    flags = "--formula=name", "--skip-bad", "-o", folder / "formula units.jsonl"
    burgerctl("convert", DATA / "materials/supercon.csv", *flags)
    recipes = api.read(folder / "formula units.jsonl").distinct()
    for family, belongs, size in (
        ("123 cuprates", is_123_cuprate, 30),
        ("122 arsenides", is_122_arsenide, 150),
    ):
        rows = np.flatnonzero([belongs(counts) for counts in recipes.ingredients()])
        members = recipes.take(np.random.default_rng(0).permutation(rows))
        formulas = [frozenset(counts.items()) for counts in members.ingredients()]
        cells = []
        for base in (None, "compounds"):
            model = trained(members.part(0, size), folder / f"{family}, {base}", from_model=base)
            samples = (frozenset(c.items()) for c in api.sample(5000, model=model, seed=1).ingredients())
            new = [formula for formula in samples if formula not in formulas[:size]]
            kept = np.mean([belongs(dict(formula)) for formula in new])
            cells.append(f"{len(new) / 5000:.0%}, {kept:.0%}, {len(set(new) & set(formulas))}")
        row(family, size, *cells)
