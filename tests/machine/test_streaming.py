"""A long input is parsed in pieces by workers, which changes no output and no message."""

import gzip
import json
from pathlib import Path
from unittest.mock import Mock

import cloudpickle
import pyarrow.parquet as pq
import pytest

from burgerctl.formats.records.pieces import Piece, TextBlock
from burgerctl.formats.stored.overwriting import stamped_run
from tests.driver import ROOT, attempt, burgerctl, lines

PREDICTOR = ROOT / "tests/fixtures/v3/predictor"


def sent(value):
    return cloudpickle.loads(cloudpickle.dumps(value))


def on_copies(work, jobs, *_, **__):
    """A worker process gets the work and each job by pickling, and sends its result back so."""
    return map(sent, map(sent(work), map(sent, jobs)))


@pytest.fixture
def both_ways(monkeypatch):
    """Run a command as a short input is run, and then in many pieces. Both must end alike."""

    def run(*arguments, stdin=b""):
        whole = attempt(*arguments, stdin=stdin)
        for output in Path().glob("out.*"):
            output.unlink()
        with monkeypatch.context() as patch:
            patch.setattr("burgerctl.formats.reading._HEAD_RECIPES", 1)
            patch.setattr("burgerctl.formats.text._BLOCK_BYTES", 4096)
            patch.setattr("burgerctl.formats.records.sparse._BATCH_ROWS", 64)
            patch.setattr("burgerctl.formats.records.jsonl._KERNEL_AFTER_LINES", 0)
            for place in ("api.judging._PIECE_BYTES", "api.learning.PIECE_BYTES"):
                patch.setattr(f"burgerctl.{place}", 8192)
            patch.setattr("burgerctl.formats.reading.Piece", make_piece := Mock(wraps=Piece))
            patch.setattr("burgerctl.formats.records.pieces.map_input.__defaults__", (on_copies,))
            for module in ("models.model", "analysis.annotation", "processes.machine"):
                patch.setattr(f"burgerctl.{module}.in_parallel", on_copies)
            cut = attempt(*arguments, stdin=stdin)
        assert make_piece.called
        assert cut.status == whole.status
        assert cut.out == whole.out
        assert sorted(cut.err.splitlines()) == sorted(whole.err.splitlines())
        return cut

    return run


@pytest.fixture(scope="module")
def burgers():
    records = burgerctl("sample", "--n", 400, "--seed", 1).records
    records[333]["ingredients"]["saffron"] = 0.5
    return records


@pytest.mark.parametrize("suffix", ["jsonl", "jsonl.gz", "safetensors", "parquet"])
@pytest.mark.parametrize("command", ["stats --json", "annotate"])
def test_pieces_give_what_the_whole_gives(both_ways, burgers, command, suffix):
    burgerctl("convert", "-o", f"b.{suffix}", stdin=burgers)
    if suffix == "parquet":
        table = pq.read_table("b.parquet")
        pq.write_table(table, "b.parquet", row_group_size=150)
    Path("known.jsonl").write_bytes(lines(burgers[::9]))
    done = both_ways(*command.split(), f"b.{suffix}", "--reference", "known.jsonl")
    assert done.status == 0
    if command == "annotate":
        assert [record["id"] for record in done.records] == list(range(400))
        assert "no likelihood for 1 recipes" in done.err
        assert "has no value for 'saffron'" in done.err
    else:
        assert done.json["recipes"] == 400
        assert done.json["comparison"]["copy_rate"] >= 45 / 400


def test_the_ids_of_each_file_are_followed_through_its_pieces(both_ways, burgers):
    for name, part in {"a": burgers[:150], "b": [], "c": burgers[200:], "d": []}.items():
        Path(f"{name}.jsonl").write_bytes(lines(part))
    assert "no ids 150 to 199" in both_ways("stats", "--json", *sorted(Path().glob("*.jsonl"))).err


def test_a_unit_that_is_first_named_late_holds_for_all_later_pieces(both_ways):
    units = [{}] * 300 + [{"unit": "kg"}] * 300 + [{"unit": "g"}] * 900
    records = [
        {"ingredients": {"resin": 1000.0 if keys.get("unit") == "g" else 1.0}} | keys for keys in units
    ]
    assert both_ways("stats", "--json", stdin=records).json["ingredients"]["resin"]["mean_amount"] == 1
    assert "mixed units" in both_ways("annotate", stdin=records).err


def test_predictions_and_their_remarks_are_those_of_the_whole(both_ways):
    records = burgerctl("convert", ROOT / "tests/fixtures/v3/lab.jsonl").records * 12
    records[-2] = records[-2] | {"ingredients": records[-2]["ingredients"] | {"novelty": 1.0}}
    done = both_ways("predict", "--model", PREDICTOR, stdin=records)
    assert len(done.records) == len(records)
    assert "'novelty' in 1" in done.err


def test_errors_name_the_line_and_the_recipe(both_ways):
    good = lines(burgerctl("convert", ROOT / "tests/fixtures/v3/lab.jsonl").records[:1]) * 200 + b"\n"
    broken, strange = b'{"ingredients":{"a":-1}}\n', b'{"ingredients":{"a":1}}\n'
    assert "line 403: the amount of 'a'" in both_ways("stats", stdin=good * 2 + broken + good).err
    done = both_ways("predict", "--model", PREDICTOR, "-o", "out.jsonl", stdin=good * 2 + strange + good)
    assert "recipe 401 has no ingredient" in done.err


def test_a_late_measurement_still_protects_the_output(both_ways, burgers):
    measured = [*burgers[:-1], burgers[-1] | {"properties": {"taste": 4.5}}]
    both_ways("annotate", "--no-likelihood", "-o", "out.jsonl.gz", stdin=measured)
    assert json.loads(gzip.decompress(Path("out.jsonl.gz").read_bytes()).splitlines()[-1])["properties"][
        "taste"
    ]
    assert stamped_run(Path("out.jsonl.gz")) is None


def test_a_reversal_takes_its_blocks_from_the_pieces(both_ways):
    noised = burgerctl("forward", "--space", "weights", "--steps", 2, "--n", 8400, "--seed", 1).out
    assert len(both_ways("reverse", "--seed", 1, stdin=noised).records) == 8400
    spaced = both_ways("reverse", "--seed", 1, stdin=b"\n \n".join(noised.splitlines()[:300]) + b"\n")
    assert [record["id"] for record in spaced.records] == list(range(300))


def test_a_worker_reads_a_block_from_its_file_only_while_that_holds_it():
    path, data = Path("b.jsonl"), b"x" * 5000
    path.write_bytes(b"start" + data)
    by_place = cloudpickle.dumps(TextBlock(data, path, 5))
    assert len(by_place) < 500
    assert cloudpickle.loads(by_place).data == data
    assert sent(TextBlock(data, path, 4)).data == data
    Path("new").write_bytes(b"y" * 6000)
    Path("new").replace(path)
    with pytest.raises(OSError, match="was replaced"):
        cloudpickle.loads(by_place)
    path.unlink()
    assert sent(TextBlock(data, path, 5)).data == data
