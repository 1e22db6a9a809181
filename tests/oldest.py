"""Prints the lowest version that pyproject.toml allows of each dependency, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path


def lowest_versions():
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    extras = [each for name, group in project["optional-dependencies"].items() if name != "dev" for each in group]
    for requirement in project["dependencies"] + extras:
        if not (found := re.fullmatch(r"([\w.\[\],-]+)\s*(?:>=|==)\s*([\w.]+)(,.*)?", requirement)):
            raise SystemExit(f"{requirement} has no lower bound in pyproject.toml: give it one")
        yield f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    print(*lowest_versions(), sep="\n")
