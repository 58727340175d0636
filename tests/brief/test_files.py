"""A brief's tables are read once, before it is resolved."""

import pytest

import burgerctl as api
from burgerctl.api.briefs import with_tables_read
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable

NAMES = ("bun", "seitan", "lettuce")
TABLES = {
    "properties": "ingredient,cost\nbun,2\nseitan,5\nlettuce,1\n",
    "groups": "ingredient,group\nlettuce,green\n",
    "matching": "ingredient,like\nseitan,bun\n",
}


def test_a_brief_is_resolved_after_its_files_are_gone(tmp_path):
    paths = {key: tmp_path / f"{key}.csv" for key in TABLES}
    for key, path in paths.items():
        path.write_text(TABLES[key])
    files = {key: [path] for key, path in paths.items()}
    brief = with_tables_read(api.Brief(total=("cost", 10), exclude=["@green"], **files))
    for path in paths.values():
        path.unlink()
    symbols = SymbolTable(brief, NAMES, "g")
    constraints = resolve(brief, symbols)
    assert constraints.banned.tolist() == [False, False, True]
    assert constraints.total.weights[:2].tolist() == [2, 5]
    assert symbols.members("@gluten").tolist() == [True, True, False]


@pytest.mark.parametrize("key", TABLES)
def test_a_single_string_is_no_list_of_files(key):
    with pytest.raises(api.UsageError, match=f"{key} is a list of files"):
        api.sample(1, brief=api.Brief(**{key: "table.csv"}))
