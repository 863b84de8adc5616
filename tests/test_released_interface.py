"""A program written against a release keeps working.

`released_interface.txt` has a line for each released name and flag. Never change a line. At a release, add the new ones
that `python tests/test_released_interface.py` prints.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from pglearn_datasets.cli import programs

LINES = Path(__file__).with_name("released_interface.txt").read_text("utf-8").splitlines()
PUBLIC = ["", ".builders", ".extend", ".formulations", ".generation", ".generation.time_series", ".grid"]
PUBLIC += [".grid.matpower", ".learn", ".metrics"]
# `torch.save(model)` names each class by its module, so these internal ones cannot move either.
IN_SAVED_MODELS = {
    "formulations.acopf": "ACOPF",
    "formulations.dcopf": "DCOPF",
    "formulations.economic_dispatch": "EconomicDispatch",
    "formulations.schema": "Key",
    "formulations.socopf": "SOCOPF",
    "grid.angles": "Sectors",
    "grid.case": "Case",
    "learn.dc_flows": "DCFlows _Round",
    "learn.layers.feasibility": "Repair",
    "learn.loading.units": "DemandWatch",
    "learn.models.dual": "DualProxy",
    "learn.models.dual_heads": "DCHead DispatchHead Output SOCHead",
    "learn.models.feasible": "FeasibleModel _Residual",
    "learn.models.gnn": "GNN _Round",
    "learn.models.graph.model": "GraphModel",
    "learn.models.graph.network": "Steering _Round",
    "learn.models.graph.solves": "Solves",
    "learn.models.mlp": "MLP",
    "learn.models.proxy": "Proxy _Scaler",
    "learn.physics": "Physics TensorCase",
}


def parameters(function):
    """Such as `a, b=1, *, c=None`: what a caller relies on."""
    signature = inspect.signature(function)
    bare = [part.replace(annotation=part.empty) for part in signature.parameters.values()]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return re.sub(r" at 0x\w+", "", text)[1:-1]


def described(name, thing):
    ours = getattr(thing, "__module__", "").startswith("pglearn_datasets")
    if inspect.ismodule(thing):
        yield name
        for key, member in vars(thing).items():
            if key[0] != "_" and getattr(member, "__module__", None) == thing.__name__:
                yield from described(f"{name}.{key}", member)
    elif inspect.isclass(thing) and ours:
        owners = [owner for owner in thing.__mro__ if owner.__module__.startswith("pglearn_datasets")]
        yield f"{name}({parameters(thing)})" if any("__init__" in vars(owner) for owner in owners) else name
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for key in sorted({key for owner in owners for key in vars(owner) if key[0] != "_"} - {*fields}):
            member = getattr(thing, key)
            yield f"{name}.{key}({parameters(member)})" if callable(member) else f"{name}.{key}"
    else:
        yield f"{name}({parameters(thing)})" if inspect.isroutine(thing) else name


def flags(name):
    return [flag for option in programs.described(name).params for flag in option.opts + option.secondary_opts]


def as_signature(text):
    """(name, default, whether it is positional) of each parameter."""
    parts = re.split(r", (?=\*|/|\w+(?:=|,|$))(?![^()]*\))", text) if text else []
    end = next((place for place, part in enumerate(parts) if part.startswith("*")), len(parts))
    return [(*part.partition("=")[::2], place < end) for place, part in enumerate(parts) if part not in "*/"]


def breaks(released, now):
    old, new = as_signature(released), as_signature(now)
    positional = [name for name, _, by_place in old if by_place]
    if [name for name, _, by_place in new if by_place][: len(positional)] != positional:
        return True
    old, new = ({name: default for name, default, _ in found} for found in (old, new))
    changed = any(name not in new or default not in ("", new[name]) for name, default in old.items())
    return changed or any(not default and name[0] != "*" for name, default in new.items() if name not in old)


@pytest.mark.parametrize("package", PUBLIC)
def test_released_names_keep_their_signatures(package):
    pytest.importorskip(f"pglearn_datasets{package}", exc_type=ImportError if package == ".learn" else ())
    lines = [line for line in LINES if line.startswith(f"pglearn_datasets{package}:")]
    assert lines
    for line in lines:
        name, called, released = line.partition("(")
        thing = pkgutil.resolve_name(name)
        assert not (called and breaks(released[:-1], parameters(thing))), f"{line} is now ({parameters(thing)})"


def test_the_classes_in_a_saved_model_stay_where_it_names_them():
    pytest.importorskip("pglearn_datasets.learn", exc_type=ImportError)
    for module, names in IN_SAVED_MODELS.items():
        for name in names.split():
            assert inspect.isclass(pkgutil.resolve_name(f"pglearn_datasets.{module}:{name}"))


def test_released_commands_keep_their_flags():
    from pglearn_datasets.cli.app import _COMMANDS

    commands = [line.split()[1:] for line in LINES if line.startswith("command ")]
    assert {name for name, *_ in commands} <= {*_COMMANDS, "evaluate"}
    for name, *released in commands:
        assert {flag for flag in released if flag.startswith("-")} <= set(flags(name))


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ("a, b=(1, 2), d=0, c=None, **more", False),
        ("a=0, b=(1, 2), *, c=None", False),
        ("a, *, b=(1, 2), c=None", True),
        ("a, b=(1, 3), *, c=None", True),
        ("a, b=(1, 2), *, c=None, d", True),
        ("a, b=(1, 2)", True),
    ],
)
def test_what_counts_as_a_break(now, broken):
    assert breaks("a, b=(1, 2), *, c=None", now) == broken


if __name__ == "__main__":
    from pglearn_datasets.cli.app import _COMMANDS

    modules = [importlib.import_module(f"pglearn_datasets{package}") for package in PUBLIC]
    found = [line for m in modules for key in m.__all__ for line in described(f"{m.__name__}:{key}", getattr(m, key))]
    found += [" ".join(["command", name, *flags(name)]) for name in (*_COMMANDS, "evaluate")]
    print(*(line for line in found if line not in LINES), sep="\n")
