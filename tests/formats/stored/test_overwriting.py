"""Nothing that a person typed is lost to an output."""

import os
import resource
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from openpyxl import load_workbook

import burgerctl as api
from burgerctl.api.arguments import write
from tests import corpora
from tests.driver import ROOT, burgerctl, lines, refusal, rough_calibration, spawn

pytestmark = pytest.mark.usefixtures("quick_briefs", "light_policy")
FIRST_BATCH = "suggest", "--vary", "a=1..5", "--vary", "b=1..5", "--maximize", "gloss", "--n", 3


@pytest.fixture
def sheet():
    mixes, strengths = corpora.coatings()
    return Path(corpora.write_sheet(mixes, **{"property:strength": strengths}))


def files():
    return sorted(os.listdir())


def fill_in(path, value):
    book = load_workbook(path)
    book.worksheets[0].cell(2, 4, value)
    book.save(path)
    return Path(path).read_bytes()


def test_each_filled_workbook_is_kept_and_no_backup_is_replaced():
    filled = []
    for seed in (1, 2):
        burgerctl(*FIRST_BATCH, "--seed", seed, "-o", "monday.xlsx")
        filled.append(fill_in("monday.xlsx", 70 + seed))
    assert (
        "kept as monday.backup-2.xlsx" in burgerctl(*FIRST_BATCH, "--seed", 3, "-q", "-o", "monday.xlsx").err
    )
    burgerctl(*FIRST_BATCH, "--seed", 3, "-o", "monday.xlsx")
    assert files() == ["monday.backup-1.xlsx", "monday.backup-2.xlsx", "monday.xlsx"]
    assert [Path(name).read_bytes() for name in files()[:2]] == filled
    burgerctl(*FIRST_BATCH, "-o", "monday.backup-1.xlsx")
    assert filled[0] in [Path(name).read_bytes() for name in files()]


@pytest.mark.parametrize("has_attributes", [True, False])
@pytest.mark.parametrize("name", ["b.csv", "b.jsonl", "b.jsonl.gz", "b.parquet", "b.safetensors", "b.xlsx"])
def test_an_untouched_output_is_replaced(name, has_attributes, monkeypatch, tmp_path_factory):
    if not has_attributes:
        monkeypatch.delattr(os, "setxattr", raising=False)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    for amount in (1, 2):
        burgerctl("convert", "-o", name, stdin=[{"ingredients": {"a": amount, "b": 9}}])
    assert files() == [name]
    assert burgerctl("convert", name).recipes == [{"a": 2, "b": 9}]


def test_what_the_shell_redirected_is_an_untouched_output_too():
    with open("b.jsonl", "wb") as file:
        assert spawn("sample", "--seed", 1, stdout=file).wait() == 0
    burgerctl("sample", "--seed", 2, "-o", "b.jsonl")
    burgerctl("annotate", "b.jsonl", "-o", "b.jsonl")
    assert files() == ["b.jsonl"]


@pytest.mark.slow
def test_copied_pages_and_pictures_are_known_by_their_content():
    flags = "--report", "r.html", "--plot", "p.png"
    burgerctl("stats", *flags, stdin=corpora.glazes(20))
    for name in flags[1::2]:
        shutil.copyfile(name, "copy")
        os.replace("copy", name)
    burgerctl("stats", *flags, stdin=corpora.glazes(30))
    assert files() == ["p.png", "r.html"]


@pytest.mark.slow
def test_an_edited_page_is_kept():
    burgerctl("stats", "--report", "r.html", stdin=corpora.glazes(20))
    edited = Path("r.html").read_bytes().replace(b"</h1>", b"</h1><p>Fire these again.</p>")
    Path("r.html").write_bytes(edited)
    burgerctl("stats", "--report", "r.html", stdin=corpora.glazes(30))
    assert Path("r.backup-1.html").read_bytes() == edited


@pytest.mark.parametrize("form", ["png", "svg", "pdf"])
def test_a_picture_is_kept_unless_it_is_ours_and_unedited(form):
    from burgerctl.analysis.plots.canvas import render

    ours = render(lambda: Figure((1, 1)), form)
    Figure((1, 1)).savefig(f"theirs.{form}")
    Path(f"ours.{form}").write_bytes(ours)
    Path(f"edited.{form}").write_bytes(ours + b"a remark")
    for name in files():
        write(name, b"another picture")
    assert [name for name in files() if "backup" in name] == [
        f"edited.backup-1.{form}",
        f"theirs.backup-1.{form}",
    ]


@pytest.mark.parametrize("name", ["b.csv", "b.jsonl", "b.jsonl.gz", "b.parquet", "b.safetensors", "b.xlsx"])
@pytest.mark.parametrize("results", [{"properties": {"gloss": 70}}, {"failed": ["gloss"]}])
def test_untouched_records_with_measurements_are_kept(name, results):
    burgerctl("convert", "-o", name, stdin=[{"ingredients": {"a": 1, "b": 9}} | results])
    measured = Path(name).read_bytes()
    burgerctl("convert", "-o", name, stdin=[{"ingredients": {"a": 2, "b": 9}}])
    assert Path(name.replace(".", ".backup-1.", 1)).read_bytes() == measured


def test_measurements_that_the_shell_redirected_are_kept(sheet):
    with open("lab.jsonl", "wb") as file:
        assert spawn("convert", sheet, stdout=file).wait() == 0
    assert "kept as lab.backup-1.jsonl" in burgerctl("sample", "-o", "lab.jsonl").err


def test_properties_that_were_computed_are_no_measurements():
    for seed in (1, 2):
        burgerctl("sample", "--seed", seed, "-o", "b.jsonl")
        burgerctl("annotate", "b.jsonl", "-o", "annotated.jsonl")
        burgerctl("rank", "annotated.jsonl", "--by", "kcal", "-o", "top.csv")
    assert files() == ["annotated.jsonl", "b.jsonl", "top.csv"]


@pytest.mark.parametrize("name", ["monday.csv", "monday.xlsx"])
def test_a_batch_that_was_issued_is_kept_if_it_would_differ(name):
    for _ in range(2):
        burgerctl(*FIRST_BATCH, "--seed", 1, "-o", name)
    assert files() == [name]
    issued = Path(name).read_bytes()
    burgerctl(*FIRST_BATCH, "--seed", 1, "--vary", "c=1..2", "-o", name)
    assert Path(name.replace(".", ".backup-1.")).read_bytes() == issued


@pytest.mark.parametrize("name", ["b.csv", "b.jsonl"])
def test_an_edited_sample_is_kept(name):
    burgerctl("sample", "--seed", 1, "-o", name)
    with open(name, "ab") as file:
        file.write(b"tasty\n")
    edited = Path(name).read_bytes()
    burgerctl("sample", "--seed", 1, "-o", name)
    assert Path(name.replace(".", ".backup-1.")).read_bytes() == edited


@pytest.mark.parametrize("name", ["lab.csv", "x.xlsx", "x.jsonl.zst"])
def test_a_filter_that_replaces_its_input_keeps_it(sheet, name):
    if name != sheet.name:
        burgerctl("convert", sheet, "-o", name)
    assert "is an input" in burgerctl("rank", name, "--by", "strength", "--top", 2, "-o", name).err
    assert len(burgerctl("convert", name).records) == 2
    assert len(burgerctl("convert", name.replace(".", ".backup-1.", 1)).records) == 28


def test_a_backup_needs_no_links(sheet, monkeypatch):
    def refuse(*paths):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    typed = sheet.read_bytes()
    burgerctl("sample", "-o", sheet)
    assert Path("lab.backup-1.csv").read_bytes() == typed


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("stats lab.csv --report lab.csv", "which is an input"),
        ("stats lab.csv -o lab.csv", "which is an input"),
        ("stats lab.csv --partial prices.csv", "a summary in place of recipes"),
        ("stats lab.csv --report prices.csv", "a page in place of recipes"),
        ("stats lab.csv --report r.html -o r.html", "name one file"),
        ("train-property lab.csv -o m --report lab.csv", "which is an input"),
        ("suggest lab.csv --maximize strength -o lab.csv", "which is an input"),
        ("suggest lab.csv --maximize strength --descriptors prices.csv -o prices.csv", "which is an input"),
        ("suggest lab.csv --maximize strength --brief brief.yaml -o link", "which is an input"),
        ("annotate lab.csv --properties prices.csv -o prices.csv", "which is an input"),
        ("sample -o brief.yaml", "in place of a brief"),
        ("sample -o mask.safetensors", "in place of a model"),
    ],
)
def test_a_slip_is_refused_and_changes_nothing(sheet, command, cause):
    Path("prices.csv").write_text("ingredient,cost\nresin,3\n")
    Path("brief.yaml").write_text("total: 100\n")
    Path("link").symlink_to("brief.yaml")
    shutil.copy(ROOT / "tests/fixtures/v3/fast/mask.safetensors", ".")
    before = {name: Path(name).read_bytes() for name in files()}
    assert cause in refusal(*command.split(), status=2)
    assert {name: Path(name).read_bytes() for name in files()} == before


def test_the_functions_have_the_same_guard(sheet):
    with pytest.raises(api.UsageError, match="which is an input"):
        api.suggest(sheet, maximize="strength", report=sheet)
    with pytest.raises(api.UsageError, match="a page in place of recipes"):
        api.suggest(api.read(sheet), maximize="strength", report=sheet)
    Path("photo.png").write_bytes(b"\x89PNG a photograph")
    api.discover(space="mask", steps=3, plot="photo.png")
    assert Path("photo.backup-1.png").read_bytes() == b"\x89PNG a photograph"


@pytest.mark.parametrize("stage", ["mask", "score"])
def test_resuming_on_other_data_leaves_a_finished_model_alone(stage):
    command = f"train-{stage}", "--steps", 5, "--seed", 1, "-o", "m"
    with rough_calibration():
        burgerctl(*command, stdin=corpora.glazes(30))
    trained = Path(f"m/{stage}.safetensors").read_bytes()
    assert "another data" in refusal(*command, "--resume", stdin=corpora.glazes(31))
    assert Path(f"m/{stage}.safetensors").read_bytes() == trained


@pytest.mark.parametrize("name", ["b.xlsx", "b.parquet"])
def test_a_full_temporary_folder_is_named_and_left_clean(name):
    """A limit on the size of files fails their writes as a full disk does."""
    Path("in.jsonl").write_bytes(lines(corpora.glazes(3000)))
    os.mkdir("scratch")
    process = spawn(
        "convert",
        "in.jsonl",
        "-o",
        name,
        env=os.environ | {"TMPDIR": os.path.abspath("scratch"), "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    (said,) = process.communicate()[1].decode().splitlines()
    assert process.returncode == 1
    assert "scratch is full" in said
    assert files() == ["in.jsonl", "scratch"]
    assert not os.listdir("scratch")
