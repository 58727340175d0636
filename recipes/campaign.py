"""A campaign from Python: `python recipes/campaign.py`. It needs pandas. Each `# %%` starts a cell."""

# %% A made-up laboratory stands in for yours. Its resin is strongest at 22% of hardener, and gels from 34%.
import numpy as np
import pandas as pd

import burgerctl

rng = np.random.default_rng(0)


def measure(mixes: pd.DataFrame) -> pd.Series:
    strength = 70 - (mixes["hardener"] - 22) ** 2 / 8 - (mixes["filler"] - 18) ** 2 / 30
    noisy = (strength + rng.normal(0, 0.5, len(mixes))).round(1)
    return noisy.astype(object).where(mixes["hardener"] < 34, "failed")


lab = pd.DataFrame({"hardener": [6, 9, 12, 13, 31, 36, 8, 38], "filler": [5, 30, 8, 34, 4, 20, 16, 30]})
lab.insert(0, "resin", 100 - lab["hardener"] - lab["filler"])
lab["strength"] = measure(lab)

# %% Each round suggests four mixes, and their results join the table.
for week in (1, 2):
    batch = burgerctl.suggest(lab, maximize="strength", n=4, seed=week)
    mixes = batch.to_pandas()[["resin", "hardener", "filler"]]
    lab = pd.concat([lab, mixes.assign(strength=measure(mixes))], ignore_index=True)
    print(f"week {week}: the best strength is {pd.to_numeric(lab['strength'], errors='coerce').max()}")

# %% The next batch, with a page to show a colleague. In a notebook, `batch` alone displays as a table.
batch = burgerctl.suggest(lab, maximize="strength", n=4, seed=3, report="campaign.html")
print(batch[0]["ingredients"], batch[0]["predictions"]["strength"])
