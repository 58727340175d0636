import re
import shutil
import subprocess
from pathlib import Path

import pytest

import burgerctl as api
from tests import reference
from tests.driver import ON_PATH, ROOT, burgerctl, real
from tests.forking import shell_environment

PAGES = [ROOT / "README.md", ROOT / "checkpoints/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return "".join(found)


def follow(page, config="mask: {steps: 60, weight_decay: 0.4}\nscore: {steps: 60}"):
    """Run a page's commands. Training is cut to one short trial, and a million samples to 2,000."""
    Path("short.yaml").write_text(config)
    script = re.sub(r"(burgerctl train(-mask|-score)?) ", r"\1 --config short.yaml ", blocks(page, "sh"))
    with shell_environment() as env:
        command = ["bash", "-euo", "pipefail", "-c", script]
        done = subprocess.run(
            command, env=env | {"N": "2000"}, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    return done.stdout


def records(name):
    return burgerctl("convert", name).records


def test_the_command_reference_is_current():
    assert (ROOT / "docs/commands.md").read_text() == reference.page(), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text())
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


@pytest.mark.slow
def test_the_brief_tutorial():
    shutil.copytree(ROOT / "recipes", "recipes")
    tables = "food/agribalyse-31-synthese.csv", "food/FPED_1718.xlsx", "materials/boxcrete_data.csv"
    for name in (*tables, "burgers/tasted.jsonl"):
        shutil.copy(real(name), ".")
    follow("brief.md")
    for mix in records("monday.csv"):
        amounts, settings = mix["ingredients"], mix["settings"]
        assert amounts["Water"] <= 0.45 * sum(amounts.get(name, 0) for name in ("Cement", "Fly Ash", "Slag"))
        assert amounts["Water"] % 5 == 0
        assert settings["age"] == 28
        assert settings["temperature"] >= 10
    for five in records("five.jsonl"), records("burgers/five.jsonl"):
        assert len(five) == 5
        assert all(
            record["properties"]["protein"] >= 15 and "bun" in record["ingredients"] for record in five
        )
    ours = {record["name"]: record["properties"] for record in five}
    assert ours["our sustainable 2"]["co2"] < 0.5 < ours["our typical 1"]["co2"]
    assert ours["our nutritious 1"]["hei"] > 60
    assert Path("burgers/trade-off.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_matter_tutorial():
    header, *rows = real("materials/supercon.csv").read_text().splitlines(keepends=True)
    Path("supercon.csv").write_text("".join([header, *rows[::40]]))
    formulas = [
        line for line in follow("matter.md").splitlines() if re.fullmatch(r"([A-Z][a-z]?[\d.]*)+", line)
    ]
    assert len(formulas) == 5 + 5 + 3 + 5 + 20 + 5 + 5 + 5
    known = {frozenset(record["ingredients"]) for record in records("known.jsonl")}
    for record in burgerctl("annotate", "--model", "sc", "shortlist.jsonl").records:
        assert frozenset(record["ingredients"]) not in known
        assert record["properties"]["charge"] == 0


@pytest.mark.slow
def test_the_decisions_page():
    shutil.copytree(ROOT / "recipes", "recipes")
    assert follow("decisions.md").count("Take P10") == 2
    assert records("monday.csv")[-1]["name"] == "P10"


def test_the_foods_page():
    Path("m.csv").write_text(blocks("food.md", "csv"))
    card = burgerctl(
        "annotate", "--matching", "m.csv", "--format", "table", stdin=[{"ingredients": {"brioche": 100}}]
    )
    assert "allergens: gluten, dairy, egg" in card.text


@pytest.mark.slow
def test_the_own_data_tutorial():
    shutil.copytree(ROOT / "recipes", "recipes")
    assert "further experiments" in follow("own-data.md")
    assert len({loaf["settings"]["oven"] for loaf in records("round2.csv")}) == 1
    assert max(loaf["properties"]["volume"] for loaf in records("round2.csv")) > 531
    for patty in records("monday.csv"):
        assert sum(patty["ingredients"].values()) == 100
        assert patty["settings"] == {"grill time": 6}
        assert patty["predictions"]["firmness"]["high"] >= 15
    assert list(records("mine.jsonl")[0]["predictions"]) == ["firmness", "juiciness"]
    assert [r["predictions"]["firmness"]["low"] >= 12 for r in records("shortlist.csv")] == [True] * 5


@pytest.mark.slow
def test_the_workbooks_page():
    shutil.copytree(ROOT / "recipes", "recipes")
    follow("workbooks.md")
    assert len(records("monday.xlsx")) == 8
    assert "A map of juiciness" in Path("monday.html").read_text()


@pytest.mark.slow
def test_the_tables_page():
    for name in ("boxcrete_data.csv", "oer_plate_3496.csv", "published_MONdata.csv"):
        shutil.copy(real(f"materials/{name}"), ".")
    assert len(follow("tables.md").splitlines()) == 789 + 2121 + 722
    Path("columns.yaml").write_text(blocks("tables.md", "yaml"))
    Path("t.csv").write_text("resin (kg),filler (g),Cure temperature,Route,Strength (MPa)\n1,-1,80,cast,61\n")
    assert list(api.read("t.csv", columns="columns.yaml")) == [
        {
            "ingredients": {"resin": 1000},
            "settings": {"cure": 80, "Route": "cast"},
            "properties": {"Strength": 61},
            "unit": "g",
        }
    ]


@pytest.mark.usefixtures("quick_briefs")
def test_the_clauses_page():
    Path("brief.yaml").write_text(blocks("clauses.md", "yaml"))
    assert burgerctl("sample", "--brief", "brief.yaml", "--n", 1).recipes[0]["bun"] == 60


@pytest.mark.slow
def test_the_python_page():
    Path("page.py").write_text(blocks("python.md", "python"))
    assert "'ingredients'" in subprocess.check_output(["python", "page.py"], env=ON_PATH, text=True)


def test_the_precursors_page():
    assert follow("precursors.md") == blocks("precursors.md", "json")
    assert len(records("bench.xlsx")) == 2
