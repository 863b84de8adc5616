"""Opening MATPOWER files."""

import re
from pathlib import Path

import numpy as np

from pglearn_datasets.grid.matpower.tables import Table, Tables
from pglearn_datasets.text import read_text


def read_tables(path: Path) -> Tables:
    text = re.sub(r"%.*", "", read_text(path, 2**28))
    tables = {}
    for name in ("bus", "gen", "branch", "gencost"):
        body = re.findall(rf"mpc\.{name}\s*=\s*\[([^\]]*)\]", text)[0]
        values = np.loadtxt(body.replace(";", "").splitlines(), ndmin=2)
        tables[name] = Table(path, name, values, np.arange(len(values)))
    return Tables(path, float(re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[0]), unmodelled={}, **tables)
