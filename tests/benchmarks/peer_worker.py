"""One peer on one table, in the peers' environment: PEER ENCODING IN.npy OUT.npz SECONDS. Zero is absent."""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

SAMPLES = 2500


def encode(table, encoding):
    """`flags`: presence beside each log amount. `missing`: absent is a missing value. `zeros`: as it is."""
    columns = {}
    for i, amounts in enumerate(table.T):
        present = amounts > 0
        logs = np.log(np.where(present, amounts, np.nan))
        columns[f"a{i}"] = {
            "zeros": amounts,
            "missing": logs,
            "flags": np.where(present, logs, np.nanmedian(logs)),
        }[encoding]
        if encoding == "flags" and not present.all():
            columns[f"f{i}"] = present.astype(int)
    return pd.DataFrame(columns)


def decode(frame, encoding, real):
    columns = []
    for i, known in enumerate(real.T):
        values, least = frame[f"a{i}"].to_numpy(float), known[known > 0].min()
        amounts = (
            np.where(values < least / 2, 0, values) if encoding == "zeros" else np.exp(values.clip(-30, 30))
        )
        columns.append(
            np.nan_to_num(amounts) * (frame[f"f{i}"].to_numpy(float) > 0.5 if f"f{i}" in frame else 1)
        )
    return np.column_stack(columns)


def sdv(name, frame):
    from sdv import single_table
    from sdv.metadata import Metadata

    kinds = {c: {"sdtype": "categorical" if c[0] == "f" else "numerical"} for c in frame}
    model = getattr(single_table, f"{name}Synthesizer")(
        Metadata.load_from_dict({"tables": {"t": {"columns": kinds}}})
    )
    model.fit({"t": frame})
    return lambda n: model.sample(n, "t")["t"]


def arfpy(frame):
    # arfpy 0.1.1 calls a function that numpy 2.4 has removed.
    np.in1d = np.isin  # noqa: NPY201
    from arfpy.arf import arf

    model = arf(frame.astype({c: "category" for c in frame if c[0] == "f"}), verbose=False)
    model.forde()
    return model.forge


def forest_diffusion(frame):
    from ForestDiffusion import ForestDiffusionModel

    flags = [i for i, column in enumerate(frame) if column[0] == "f"]
    # Its defaults, 50 levels and 100 copies, take ten times as long. A wide table must be cut further to
    # end within an hour: each column has its own trees at each level, and each tree reads every column.
    effort = {"n_t": 20, "duplicate_K": 25}
    if frame.shape[1] > 20:
        trees = min(100, round(2e6 / frame.shape[1] ** 2))
        effort = {"n_t": 10, "duplicate_K": 10, "max_depth": 4, "n_estimators": trees}
    model = ForestDiffusionModel(frame.to_numpy(float), bin_indexes=flags, n_jobs=1, n_batch=0, **effort)
    return lambda n: pd.DataFrame(model.generate(batch_size=n), columns=frame.columns)


def main(peer, encoding, source, result, cap):
    resource.setrlimit(resource.RLIMIT_CPU, (int(cap), int(cap)))
    warnings.simplefilter("ignore")
    real = np.load(source)
    frame, start = encode(real, encoding), time.process_time()
    sample = {"arfpy": arfpy, "ForestDiffusion": forest_diffusion}.get(peer, lambda f: sdv(peer, f))(frame)
    trained = time.process_time()
    samples = decode(sample(SAMPLES), encoding, real)
    np.savez(result, samples=samples, seconds=trained - start, rate=SAMPLES / (time.process_time() - trained))


if __name__ == "__main__":
    main(*sys.argv[1:])
