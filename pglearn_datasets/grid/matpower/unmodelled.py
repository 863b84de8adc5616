"""The fields of a case struct that no formulation reads, and that could bear on an optimum."""

import re

from pglearn_datasets.grid.matpower.workspace import Workspace

# `{s}` marks the plural.
_PARTS = {
    "dcbranch": "DC branch{es}",
    "branchdc": "DC branch{es}",
    "dcconv": "AC/DC converter{s}",
    "convdc": "AC/DC converter{s}",
    "storage": "storage unit{s}",
    "switch": "switch{es}",
    "bus3p": "three-phase bus{es}",
    "A": "user constraint{s}",
    "N": "user cost{s}",
    "reserves.zones": "reserve zone{s}",
    "if.lims": "interface limit{s}",
    "branch_currents": "current limit{s} (mpc.branch_currents)",
}
_HARMLESS = re.compile(
    r"""version | baseMVA | bus | gen | branch | gencost | dcline | dclinecost | branch_(g|[rxgb]_asym)
    | areas? | zones? | gentype | genfuel | freq | f_hz | basekVA | notes? | comments? | description | source_\w+
    | (\w+_)? (names?|labels?|ids?|coord(inate)?s?|geo(data)?|lat(itude)?|lon(gitude)?)
    # What MATPOWER, PYPOWER and pandapower leave in a case that they have solved or converted.
    | f | obj | et | success | iterations | order | internal
    | om | x | mu | var | lin | nl[eicn] | qdc | cost | raw | d?g
    """,
    re.VERBOSE,
)


def counted_parts(workspace: Workspace, prefix: str) -> dict[str, int]:
    """How many there are of each known kind of part."""
    return {part: rows for name, part in _PARTS.items() if (rows := workspace.rows(prefix + name))}


def unknown_fields(workspace: Workspace, prefix: str) -> tuple[str, ...]:
    """All others that hold more than a text. Without a struct, they cannot be told from a script's own variables."""
    if not prefix:
        return ()
    counted = {name.partition(".")[0] for name in _PARTS if workspace.rows(prefix + name)}
    fields = dict.fromkeys(
        name.removeprefix(prefix).partition(".")[0]
        for name in workspace.values
        if name.startswith(prefix) and workspace.rows(name)
    )
    unknown = [field for field in fields if field not in counted and not _HARMLESS.fullmatch(field)]
    return tuple(prefix + field if field.isidentifier() else repr(prefix + field) for field in unknown)
