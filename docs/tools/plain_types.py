"""For the reference: signatures that spell out the package's own type aliases and constants, which no page explains."""

import dataclasses
from typing import Any

import griffe

# Internal classes, and aliases that say too little or too much, by what they are to a caller.
_KNOWN_AS = {
    "Answers": "NamedTuple",
    "Array": "ndarray | Tensor",
    "Expression": "str",
    "Grid": "Case",
    "InMemory": "dict | pypsa.Network",
    "Loader": "TensorLoader | GraphLoader",
    "Model": "Module",
    "Series": "Callable",
    "Solution": "dict[str, Tensor]",
}


class PlainTypes(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        _spell_out(pkg, pkg)


def _spell_out(thing: Any, package: griffe.Module) -> None:
    if thing.is_function:
        thing.returns = _plain(thing.returns, package)
        for parameter in thing.parameters:
            parameter.annotation = _plain(parameter.annotation, package)
            parameter.default = _plain(parameter.default, package)
    elif thing.is_attribute:
        thing.annotation = _plain(thing.annotation, package)
    for member in thing.members.values():
        if not member.is_alias:
            _spell_out(member, package)


def _plain(expression: Any, package: griffe.Module) -> Any:
    if isinstance(expression, griffe.ExprName):
        root, _, path = expression.canonical_path.partition(".")
        if root != package.name or not path:
            return expression
        if expression.name in _KNOWN_AS:
            return _KNOWN_AS[expression.name]
        named = package[path]
        return _plain(named.value, package) if named.is_attribute and named.value else expression
    if isinstance(expression, list):
        return [_plain(part, package) for part in expression]
    if isinstance(expression, griffe.ExprBinOp | griffe.ExprList | griffe.ExprSubscript | griffe.ExprTuple):
        parts = {field.name: getattr(expression, field.name) for field in dataclasses.fields(expression)}
        return type(expression)(**{name: _plain(part, package) for name, part in parts.items()})
    return expression
