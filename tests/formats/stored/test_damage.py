"""A damaged model is refused with a message: by its checksum, or if it is older, by its values and shapes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import save_file

from burgerctl import BurgerctlError
from burgerctl.formats.stored import container
from tests.driver import ROOT, refusal

OLD = ROOT / "tests/fixtures/v2"
ARRAYS = {"a": np.arange(6.0).reshape(2, 3), "b": np.arange(4, dtype=np.int32)}
WHOLE = container.pack("mask", {"seed": 12, "unit": "g"}, ARRAYS)


@pytest.mark.slow
def test_no_flipped_bit_changes_what_a_new_file_gives():
    refused = 0
    for bit in range(8 * len(WHOLE)):
        flipped = bytearray(WHOLE)
        flipped[bit // 8] ^= 1 << bit % 8
        Path("file").write_bytes(flipped)
        try:
            header, arrays = container.unpack(Path("file"), "mask")
        except BurgerctlError:
            refused += 1
        else:
            assert header["seed"] == 12
            assert header["unit"] == "g"
            np.testing.assert_equal(arrays, ARRAYS)
    assert refused > 7.5 * len(WHOLE)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("checkpoints/*/*.safetensors")), ids=lambda path: path.parent.name
)
def test_the_built_in_models_have_checksums(path):
    assert "checksum" in container.read_header(path, None)


def rewritten(folder, file, name, change):
    shutil.copytree(OLD / folder, "model", dirs_exist_ok=True)
    header, arrays = container.unpack(OLD / folder / f"{file}.safetensors", file)
    arrays[name] = np.ascontiguousarray(change(arrays[name]))
    save_file(arrays, f"model/{file}.safetensors", {"burgerctl": json.dumps(header)})


@pytest.mark.parametrize(
    ("file", "name", "change"),
    [
        ("mask", "network.embedding", lambda a: a * 2.0**64),
        ("mask", "shares.sizes", lambda a: a / 2),
        ("mask", "shares.prevalence", lambda a: -a),
        ("score", "scores.table", lambda a: a[:, ::-1]),
        ("score", "scores.calibrated", lambda a: a * 2.0**32),
        ("score", "budget.variance", lambda a: -a),
        ("score", "whitening.places", lambda a: a + 99),
        ("score", "whitening.correlations", lambda a: a + 2),
    ],
)
def test_impossible_values_in_an_old_model_are_refused(file, name, change):
    rewritten("fast", file, f"weights/{name}", change)
    assert "damaged" in refusal("sample", "--model", "model", "--device", "cpu")


@given(st.data())
def test_a_misshapen_old_predictor_is_refused(data):
    names = sorted(container.unpack(OLD / "predictor/property.safetensors", "property")[1])
    name = data.draw(st.sampled_from(names))
    changes = [
        lambda a: a[None],
        lambda a: a[..., None],
        lambda a: a[:0],
        lambda a: a.astype(np.float64) - 1e10,
    ]
    rewritten("predictor", "property", name, data.draw(st.sampled_from(changes)))
    assert "damaged" in refusal("predict", OLD / "predicted.jsonl", "--model", "model")
