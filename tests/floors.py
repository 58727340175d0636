"""Print pip constraints that hold each dependency but torch to the oldest version that we declare."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        if not requirement.startswith("torch"):
            print(requirement.partition(",")[0].replace(">=", "=="))
