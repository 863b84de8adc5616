"""Print the lowest version of each dependency that pyproject.toml allows, as a constraints file for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (
    *project["dependencies"],
    *extras["torch"],
    *extras["cluster"],
    *extras["plot"],
    *extras["formats"],
):
    floor = re.match(r"([\w-]+)[>=]=([\w.]+)[^;]*(;.*)?", requirement)
    if not floor:
        raise SystemExit(f"pyproject.toml: {requirement!r} does not begin with its lowest version.")
    print(f"{floor[1]}=={floor[2]}{floor[3] or ''}")
