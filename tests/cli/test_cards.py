"""Recipe cards give units, mark dry weights, and cut no text."""

import random
import re
from pathlib import Path

import pytest
from rich.cells import cell_len

from burgerctl.cli.terminal import cards
from tests.driver import burgerctl, lines


def shown(*records, unit="", **options):
    return b"".join(cards.cards([records], unit, None, **options)).decode()


def words(text):
    """The text of one card, without its border."""
    return " ".join(re.sub("[─│╭╮╰╯]", " ", text).split())


def test_a_card_of_foods_gives_units_and_marks_dry_weights():
    Path("one.jsonl").write_bytes(lines([{"ingredients": {"beef": 1200.5, "lentil": 40, "salt": 1}}]))
    text = words(burgerctl("annotate", "one.jsonl", "--format", "table").text)
    assert "beef 1,200.5 g lentil (dry) 40 g salt 1 g" in text
    assert re.search(r"kcal [\d,]+ protein [\d.]+ g .* sodium [\d,.]+ mg", text)


def test_a_measured_nutrient_is_not_taken_to_be_in_grams():
    record = {"ingredients": {"beef": 200}, "properties": {"protein": 18.6, "fat": 30}}
    assert "protein 18.6 fat 30 g" in words(shown(record, unit="g"))


def test_settings_results_and_predictions_have_their_columns_units():
    record = {
        "ingredients": {"resin": 2},
        "settings": {"cure": 80},
        "properties": {"strength": 31},
        "predictions": {"strength": {"mean": 30, "low": 20, "high": 40}},
    }
    text = words(shown(record, units={"cure": "°C", "strength": "MPa"}))
    assert "cure 80 °C strength 31 MPa strength ≈ 30 (20 to 40) MPa" in text


@pytest.mark.slow
def test_a_model_remembers_the_units_of_its_table():
    rows = (f"{10.5 + i % 9},{40 - i % 7},{60 + 10 * (i % 3)},{25 + i % 9 + i % 3}" for i in range(20))
    Path("lab.csv").write_text("\n".join(["resin,filler,cure (°C),strength (MPa)", *rows]))
    burgerctl(
        "train",
        "lab.csv",
        "--setting",
        "cure",
        "--property",
        "strength",
        "--steps",
        20,
        "--seed",
        1,
        "-o",
        "model",
    )
    for command in (["sample", "--target", "strength=30"], ["predict", "lab.csv"]):
        text = words(burgerctl(*command, "--model", "model", "--format", "table").text)
        assert re.search(r"cure \d+ °C .*?strength ≈ [^a-z]+to[^a-z]+ MPa", text)


def test_a_compound_is_headed_by_its_formula():
    text = shown({"name": "argyrodite", "ingredients": {"Li": 6, "P": 1, "S": 5, "Cl": 1}})
    assert "Li6PS5Cl" in text.splitlines()[0]
    assert "argyrodite" in text.splitlines()[1]


def test_a_card_explains_its_recipe():
    record = {
        "ingredients": {"wax": 2, "urea": 1},
        "predictions": {"gloss": {"mean": 3, "low": 1, "high": 9}},
        "cut_off": ["gloss.high"],
        "unfamiliar": ["wax with urea"],
        "nearest_known": {"name": "B7", "change": "adds 1 urea", "properties": {"gloss": 2.5}},
    }
    assert words(shown(record)).endswith(
        "(1.0 to over 9.0) nearest: B7 (gloss 2.5) change: adds 1 urea unfamiliar: wax with urea "
        "cut off: gloss.high"
    )


@pytest.mark.parametrize(
    "known", [5, [], {}, {"name": 1, "properties": [2], "failed": 3}, {"name": "", "properties": {"a": {}}}]
)
def test_a_users_own_nearest_known_may_be_anything(known):
    assert "wax 2" in words(shown({"ingredients": {"wax": 2}, "nearest_known": known}))


def test_if_one_card_lists_allergens_all_do():
    batch = [{"ingredients": {"flour": 5, "salt": 1}}, {"ingredients": {"flour": 5, "brine": 3}}]
    assert shown(*batch).count("allergens: gluten") == 2
    assert "allergens" not in shown({"ingredients": {"cement": 5, "sand": 9, "salt": 1}})


@pytest.mark.parametrize("width", [12, 24, 38, 60, 80, 120])
def test_no_text_is_cut_or_taken_for_markup_at_any_width(width, monkeypatch):
    monkeypatch.setattr(cards, "_page_width", lambda path: width)
    rng = random.Random(width)
    for _ in range(10):
        pieces = ["x", "酸化", " y", "[bold]", ":smile:", "z" * 15]
        texts = ["".join(rng.choices(pieces, k=rng.randint(1, 12))) for _ in range(7)]
        title, ingredient, setting, level, result, reason, known = texts
        record = {
            "name": title,
            "ingredients": {ingredient: 1},
            "settings": {setting: level},
            "predictions": {result: {"mean": 2, "low": 1, "high": 3}},
            "reason": reason,
            "nearest_known": {"name": known},
        }
        card = shown(record)
        assert max(map(cell_len, card.splitlines())) <= width
        assert all(text.replace(" ", "") in words(card).replace(" ", "") for text in texts)
        assert "…" not in card
