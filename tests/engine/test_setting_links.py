"""Settings that go together in a table do so in samples, and those that do not stay free."""

import numpy as np
import pytest

import burgerctl as api
from burgerctl.data.settings import SettingRange
from burgerctl.engine.settings.links import Links, find_links
from tests.driver import burgerctl

ROUTES = {"sinter": ("argon", 900, 1200), "calcine": ("air", 500, 700), "reduce": ("hydrogen", 300, 400)}


def coded(**columns):
    ranges, codes = zip(*(SettingRange.of(name, list(values), False) for name, values in columns.items()))
    return ranges, np.transpose(codes)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """The route is the last column, and decides the others. A powder that is milled is not heated."""
    rng, records = np.random.default_rng(0), []
    for route in rng.choice([*ROUTES, "mill"], 120).tolist():
        settings = {"gas": "air", "hours": 0.5}
        if route in ROUTES:
            gas, low, high = ROUTES[route]
            settings = {"heat": int(rng.integers(low, high)), "gas": gas, "hours": int(rng.choice([2, 4]))}
        ingredients = dict(zip("abc", rng.uniform(1, 9, 3).round(1).tolist()))
        settings |= {"mixer": str(rng.choice(["pan", "drum"])), "route": route}
        records.append({"ingredients": ingredients, "settings": settings})
    folder = tmp_path_factory.mktemp("routes")
    api.train(records, folder, steps=20, seed=0, threads=1)
    return folder


def sampled(model, *flags):
    records = burgerctl("sample", "--model", model, "--seed", 1, "--n", 1000, *flags).records
    return [record["settings"] for record in records]


@pytest.mark.slow
def test_a_route_keeps_its_gas_its_heat_and_its_hours(model):
    samples = sampled(model, "--where", "hours<=4*a")
    for sample in samples:
        if sample["route"] == "mill":
            assert (sample["gas"], sample["hours"], sample.get("heat")) == ("air", 0.5, None)
        else:
            gas, low, high = ROUTES[sample["route"]]
            assert sample["gas"] == gas
            assert low <= sample["heat"] <= high
            assert sample["hours"] in (2, 4)
    shares = [np.mean([sample["route"] == route for sample in samples]) for route in (*ROUTES, "mill")]
    assert shares == pytest.approx([0.25] * 4, abs=0.12)
    assert len({(sample["route"], sample["mixer"]) for sample in samples}) == 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "pairs"),
    [
        ("--set gas=argon", {("sinter", "argon")}),
        ("--set route=reduce", {("reduce", "hydrogen")}),
        ("--where heat<=650", {("reduce", "hydrogen"), ("calcine", "air")}),
        ("--set route=reduce --set gas=argon", {("reduce", "argon")}),
    ],
)
def test_a_brief_on_one_setting_chooses_its_partners(model, flags, pairs):
    assert {(sample["route"], sample["gas"]) for sample in sampled(model, *flags.split())} == pairs


def test_a_rare_route_keeps_its_gas_and_one_row_undoes_a_link():
    routes, gases = list("a" * 20 + "b" * 20 + "c"), list("x" * 20 + "y" * 20 + "z")
    assert np.array_equal(find_links(*coded(route=routes, gas=gases)).pairs[0, 1], np.eye(3))
    assert find_links(*coded(route=[*routes, "a"], gas=[*gases, "y"])).pairs[0, 1][0, 1]


def test_independent_settings_are_seldom_linked():
    linked = 0
    for rng in map(np.random.default_rng, range(200)):
        rows = rng.integers(20, 100)
        ranges, codes = coded(
            route=rng.choice(list("abcdef"), rows).tolist(),
            gas=rng.choice(list("xyz"), rows, p=[0.7, 0.2, 0.1]).tolist(),
            hours=rng.choice([1.0, 2, 4, 8], rows).tolist(),
            heat=[value if value > 0.2 else None for value in rng.random(rows).tolist()],
        )
        linked += bool(find_links(ranges, codes).arrays())
    assert linked <= 3


@pytest.mark.parametrize("damage", [{"pairs.0.1": np.ones((2, 3))}, {"levels.7": np.ones((2, 2))}])
def test_links_that_do_not_fit_the_settings_are_refused(damage):
    ranges, codes = coded(route="ab" * 20, gas="xy" * 20)
    with pytest.raises(ValueError, match="do not fit"):
        Links.load(find_links(ranges, codes).arrays() | damage, ranges)


@pytest.mark.slow
def test_suggestions_give_each_route_its_gas():
    rng = np.random.default_rng(0)
    records = [
        {
            "ingredients": dict(zip("ab", rng.uniform(1, 9, 2).round(1).tolist())),
            "settings": {"gas": ROUTES[route][0], "route": route},
            "properties": {"density": rng.normal()},
        }
        for route in list(ROUTES) * 8
    ]

    def pairs(*flags):
        batch = burgerctl("suggest", "--maximize", "density", "--seed", 1, *flags, stdin=records).records
        return {(record["settings"]["route"], record["settings"]["gas"]) for record in batch}

    assert pairs() <= {(route, gas) for route, (gas, *_) in ROUTES.items()}
    assert pairs("--set", "route=reduce") == {("reduce", "hydrogen")}
    assert pairs("--set", "gas=air") == {("calcine", "air")}
    assert "helium" in {gas for _, gas in pairs("--vary", "gas=air,helium")}


@pytest.mark.slow
def test_a_tuned_model_learns_settings_though_its_table_lacks_an_ingredient(model):
    records = [
        {"ingredients": {"a": 1.0 + row, "b": 2.0}, "settings": {"route": route, "gas": ROUTES[route][0]}}
        for row, route in enumerate(list(ROUTES) * 5)
    ]
    api.train(records, "tuned", from_model=model, steps=20, seed=0, threads=1)
    assert all(sample["gas"] == ROUTES[sample["route"]][0] for sample in sampled("tuned"))
