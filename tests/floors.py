"""Print pip constraints that hold each dependency and extra but torch to the oldest declared version."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    extras = [
        each
        for name, extra in project["optional-dependencies"].items()
        if name not in ("test", "dev")
        for each in extra
    ]
    for requirement in (*project["dependencies"], *extras):
        if not requirement.startswith("torch"):
            print(requirement.partition(",")[0].replace(">=", "=="))
