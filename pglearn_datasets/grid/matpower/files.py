"""Cases and change tables from MATPOWER's `.m` and `.mat` files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.grid.matpower import limits
from pglearn_datasets.grid.matpower.fields import define_fields
from pglearn_datasets.grid.matpower.matfile import is_mat_file, read_variables
from pglearn_datasets.grid.matpower.scanner import ScriptError
from pglearn_datasets.grid.matpower.script import evaluate_script
from pglearn_datasets.grid.matpower.tables import BRANCH_ADDITIONS, Table, Tables
from pglearn_datasets.grid.matpower.unmodelled import counted_parts, unknown_fields
from pglearn_datasets.grid.matpower.workspace import Workspace
from pglearn_datasets.paths import local_path
from pglearn_datasets.text import decode_text, read_bytes

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}


def read_tables(path: str | os.PathLike[str]) -> Tables:
    """Read the tables of a MATPOWER case as its file gives them, without MATLAB.

    Nothing is dropped or converted to per unit. The file's own statements, such as conversions of units, are applied.

    Args:
        path: A `.m` or `.mat` file, in version 1 or 2 of the case format.

    Returns:
        The tables.

    Example:
        ```python
        from pglearn_datasets.grid.matpower import read_tables

        tables = read_tables("case9.m")
        print(tables.bus["PD"].sum(), "MW at", len(tables.bus), "buses")
        ```
    """
    file = local_path(path, "case")
    return parse_tables(read_bytes(file, limits.FILE_BYTES), file)


def parse_tables(data: bytes, path: Path) -> Tables:
    with _naming(path):
        return _tables(path, _workspace(data, path))


def tables_from_fields(fields: Mapping[str, object], source: Path | str) -> Tables:
    """The tables of a case struct in memory, such as a PYPOWER dict. Messages call it `source`."""
    path, workspace = Path(source), Workspace()
    with _naming(path):
        define_fields(workspace, "mpc", fields)
        return _tables(path, workspace)


def _tables(path: Path, workspace: Workspace) -> Tables:
    prefix = _case_prefix(path, workspace)
    base_mva = workspace.needed(f"{prefix}baseMVA")
    if not isinstance(base_mva, np.ndarray) or base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise PGLearnError(f"{path}: {prefix}baseMVA must be one positive number. Write '{prefix}baseMVA = 100;'.")
    tables = {name: _table(path, workspace, prefix, name) for name in ("bus", "gen", "branch")}
    gencost = _optional_table(path, workspace, prefix, "gencost")

    # Version 1 has no angle limits; when solved, it has 15 or 17 columns, with flows where version 2 has the limits.
    version = workspace.values.get(f"{prefix}version")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = f"{version.item():g}"
    old = version == "1" if isinstance(version, str) else tables["gen"].values.shape[1] < 21
    branch = tables["branch"]
    if branch.values.shape[1] < 13 or (old and branch.values.shape[1] in (15, 17)):
        unlimited = np.tile([-360.0, 360.0], (len(branch), 1))
        tables["branch"] = Table(
            path, "branch", np.hstack([branch.values[:, :11], unlimited]), branch.rows, branch.lines
        )

    unmodelled = counted_parts(workspace, prefix)
    if branch.values.shape[1] == 12 and (lone := np.count_nonzero(branch["ANGMIN"])):
        unmodelled["value{s} in column 12 of the branch table, which needs 13 for angle limits"] = int(lone)
    ignored = unknown_fields(workspace, prefix)
    found = Tables(
        path, float(base_mva.item()), tables["bus"], tables["gen"], tables["branch"], gencost, unmodelled, ignored
    )
    try:
        with _naming(path):
            return _with_exact_parts(found, workspace, prefix)
    except PGLearnError as error:
        unmodelled["DC line{s}"] = workspace.rows(f"{prefix}dcline")
        return replace(found, fault=str(error))


def _with_exact_parts(tables: Tables, workspace: Workspace, prefix: str) -> Tables:
    path, additions = tables.path, {}
    for name in BRANCH_ADDITIONS:
        if workspace.rows(f"{prefix}branch_{name}"):
            additions[name] = _by_branch(tables, workspace, prefix, f"branch_{name}")
    dcline = _optional_table(path, workspace, prefix, "dcline")
    dclinecost = None if dcline is None else _optional_table(path, workspace, prefix, "dclinecost")
    return replace(tables, dcline=dcline, dclinecost=dclinecost, branch_additions=additions)


def _by_branch(tables: Tables, workspace: Workspace, prefix: str, name: str) -> np.ndarray:
    values, in_service = workspace.needed(prefix + name), workspace.values.get(f"{prefix}internal.branch_is")
    if isinstance(values, np.ndarray) and 1 in values.shape:
        values = values.ravel()
        # pandapower leaves branches out of service out of its table, but not out of these.
        if isinstance(in_service, np.ndarray) and in_service.size == len(values) != len(tables.branch):
            values = values[in_service.ravel() != 0]
        if len(values) == len(tables.branch):
            return values.astype(float)
    raise PGLearnError(
        f"{tables.path}: {prefix}{name} needs one number for each of the {len(tables.branch)} rows of {prefix}branch."
    )


def read_change_table(path: str | os.PathLike[str]) -> np.ndarray:
    """Read a MATPOWER change table, with its named constants resolved.

    To solve the demand that it describes, give the file to `generate` as `time_series`.

    Args:
        path: A `.m` or `.mat` file that defines `chgtab`, such as `scenarios_ACTIVSg200.m`.

    Returns:
        An array of shape (rows, 7): label, probability, table, row, column, type of change and new value.

    Example:
        ```python
        from pglearn_datasets.grid import read_change_table

        changes = read_change_table("contab_ACTIVSg200.m")
        print(changes.shape, changes[0])
        ```
    """
    file = local_path(path, "change table")
    with _naming(file):
        workspace = _workspace(read_bytes(file, limits.FILE_BYTES), file)
        name = workspace.outputs[0] if workspace.outputs else "chgtab"
        table = workspace.needed(name)
    if not isinstance(table, np.ndarray) or table.shape[1] != 7:
        raise PGLearnError(
            f"{path}: {name} is not a MATPOWER change table. Give a file that defines chgtab, a matrix of 7 columns: "
            "label, prob, table, row, col, chgtype, newval."
        )
    return table.astype(float)


def _workspace(data: bytes, path: Path) -> Workspace:
    if path.suffix.lower() == ".mat" or is_mat_file(data):
        return read_variables(data)
    return evaluate_script(decode_text(data, path))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ScriptError as error:
        raise PGLearnError(f"{path}{f', line {error.line}' if error.line else ''}: {error}") from None


def _case_prefix(path: Path, workspace: Workspace) -> str:
    """`mpc.` for a case in a struct, whatever that is called; nothing for the separate matrices of version 1."""
    found = [name.removesuffix("bus") for name in workspace.values if name == "bus" or name.endswith(".bus")]
    if len(workspace.outputs) == 1:
        found = [prefix for prefix in found if prefix == f"{workspace.outputs[0]}."]
    elif "mpc." in found:
        found = ["mpc."]
    if len(found) > 1:
        names = ", ".join(f"{prefix}bus" for prefix in found[:5])
        raise PGLearnError(f"{path}: holds several cases ({names}). Call the one you want mpc.")
    if not found:
        if "chgtab" in workspace.values:
            raise PGLearnError(f"{path}: is a change table, not a case. Give the case file that it applies to.")
        struct = workspace.outputs[0] if len(workspace.outputs) == 1 else "mpc"
        workspace.needed(struct)
        raise PGLearnError(f"{path}: does not define {struct}.bus. Give a MATPOWER case file.")
    return found[0]


def _table(path: Path, workspace: Workspace, prefix: str, name: str) -> Table:
    table = _optional_table(path, workspace, prefix, name)
    if table is None:
        raise PGLearnError(f"{path}: {prefix}{name} is missing or empty. A case needs buses, generators and branches.")
    return table


def _optional_table(path: Path, workspace: Workspace, prefix: str, name: str) -> Table | None:
    values, least = workspace.needed(prefix + name), _LEAST_COLUMNS[name]
    if not workspace.rows(prefix + name) and not isinstance(values, str):
        return None
    if not isinstance(values, np.ndarray):
        raise PGLearnError(
            f"{path}: {prefix}{name} is not a matrix of real numbers. "
            "Make it a full matrix, with its rows between [ and ]: no text, cells or table, and not sparse."
        )
    lines = workspace.lines.get(prefix + name)
    if values.shape[1] < least:
        raise PGLearnError(
            f"{path}{'' if lines is None else f', line {lines[0]}'}: {prefix}{name} has {values.shape[1]} columns "
            f"and needs at least {least}. See 'help caseformat' in MATPOWER."
        )
    return Table(path, name, values.astype(float, copy=False), np.arange(len(values)), lines)
