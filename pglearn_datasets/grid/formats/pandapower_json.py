"""pandapower's JSON files.

pandapower's reader imports any module that a file names, and builds its objects. So it only gets a copy that is written
here, in which nothing names a class but the network and its tables.
"""

import json
from pathlib import Path
from typing import Any

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.formats.imported import Imported
from pglearn_datasets.grid.formats.pandapower_net import read_net, through_pandapower

_OF_OBJECTS = ("controller", "characteristic", "q_capability_characteristic", "q_capability_curve_characteristic")
_WRAPPED_VALUES = ("numpy", "builtins")  # such as int64 and tuple, whose `_object` is the plain value


def read_pandapower_json(document: dict[str, Any], path: Path) -> Imported:
    with through_pandapower(path):
        import pandapower

        if "_class" in document and document["_class"] != "pandapowerNet":
            raise PGLearnError(f"{path}: holds a {document['_class']!s:.60}, and no pandapower network.")
        content = _decoded(document.get("_object", document))
        unused = [name for name in content if name in _OF_OBJECTS or name.startswith("res_") or "geodata" in name]
        kept = {name: _entry(value) for name, value in content.items() if name not in unused and name[:1] != "_"}
        safe = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
        net = pandapower.from_json_string(json.dumps(safe), convert=True)
        controllers = len(_decoded(content["controller"]["_object"])["index"]) if "controller" in content else 0
    return read_net(net, path, controllers)


def _decoded(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _entry(value: Any) -> Any:
    if not isinstance(value, dict) or value.get("_class") != "DataFrame":
        return _plain(value)
    # Parsed, since pandapower would take other text for the name of a file.
    table = _plain(_decoded(value["_object"]))
    if not isinstance(table, dict) or value.get("is_multiindex") or value.get("is_multicolumn"):
        return None  # no table of a grid's parts is like this
    if "geo" in table.get("columns", ()):  # GeoJSON names classes too
        column = table["columns"].index("geo")
        for row in table["data"]:
            row[column] = None
    options = {key: _plain(value[key]) for key in ("orient", "dtype") if key in value}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(table), **options}


def _plain(value: Any) -> Any:
    """With None for every object."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" in value or "_class" in value:
        return _plain(value.get("_object")) if value.get("_module") in _WRAPPED_VALUES else None
    return {key: _plain(item) for key, item in value.items()}
