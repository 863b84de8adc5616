"""Every public name and command is in the reference, says what its arguments are, and has an example that runs."""

import enum
import importlib
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import pytest
import yaml
from snippets import Snippet, snippets

from pglearn_datasets.cli.app import _COMMANDS
from pglearn_datasets.cli.programs import described, example

ROOT = Path(__file__).parents[2]
RELEASED = [line.split("(")[0] for line in (ROOT / "tests/released_interface.txt").read_text("utf-8").splitlines()]
PACKAGES = sorted({name.split(":")[0] for name in RELEASED if ":" in name} | {"pglearn_datasets.learn.layers"})


def entries(page):
    """The names that a page shows, each with the members that it lists."""
    found = re.findall(r"^::: (\S+)\n((?: .*\n)*)", page.read_text("utf-8"), re.M)
    options = {name: (yaml.safe_load(textwrap.dedent(text)) or {}).get("options", {}) for name, text in found}
    return {name: given.get("members", []) for name, given in options.items()}


PAGES = {page.stem: shown for page in sorted(ROOT.glob("docs/reference/*.md")) if (shown := entries(page))}


def undescribed(thing, doc):
    """Its arguments that have no line of their own."""
    if inspect.isclass(thing):
        owners = [owner for owner in thing.__mro__ if owner.__module__.startswith("pglearn_datasets")]
        if not any("__init__" in vars(owner) for owner in owners) or issubclass(thing, enum.Enum):
            return []
    names = [name for name in inspect.signature(thing).parameters if name != "self"]
    return [name for name in names if not re.search(rf"^ +\**{name}( \(.*\))?: \S", doc, re.M)]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_is_in_the_reference(package):
    pytest.importorskip("torch")
    shown = [(pkgutil.resolve_name(name), members) for page in PAGES.values() for name, members in page.items()]

    def is_shown(name):
        owner, _, member = name.rpartition(".") if "." in name.partition(":")[2] else (None, "", "")
        thing, owner = pkgutil.resolve_name(name), owner and pkgutil.resolve_name(owner)
        if not inspect.isclass(owner):
            return inspect.ismodule(thing) or any(thing is other for other, _ in shown)
        return any(
            members is True or member in members or re.search(rf"^ +{member}( \(.*\))?: ", inspect.getdoc(other), re.M)
            for other, members in shown
            if any(other is base for base in owner.__mro__)
        )

    names = [f"{package}:{name}" for name in importlib.import_module(package).__all__]
    names += [name for name in RELEASED if name.startswith(f"{package}:")]
    assert [name for name in names if not is_shown(name)] == []


@pytest.mark.parametrize("page", PAGES)
def test_arguments_are_described_and_examples_run(page, tell):
    if any(".learn" in name for name in PAGES[page]):
        pytest.importorskip("torch")
    faults, examples = [], []
    for name, members in PAGES[page].items():
        if not callable(thing := pkgutil.resolve_name(name)):
            continue
        doc = inspect.cleandoc(thing.__doc__ or "")
        faults += [f"{name}: {argument}" for argument in undescribed(thing, doc)]
        examples.append(list(snippets(doc)))
        if not examples[-1] or "\nExample:\n" not in doc:
            faults.append(f"{name}: no example")
        for member in (getattr(thing, member, None) for member in ([] if members is True else members)):
            if callable(member):
                doc = inspect.getdoc(member) or ""
                faults += [f"{member.__qualname__}: {argument}" for argument in undescribed(member, doc)]
                faults += [f"{member.__qualname__}: no docstring"] * (not doc)
                examples.append(list(snippets(doc)))
    assert faults == []
    assert ">>>" in tell(*examples)


def test_the_packages_own_example_runs(tell):
    assert "{'mean': 0.0" in tell(list(snippets(importlib.import_module("pglearn_datasets").__doc__)))


@pytest.mark.parametrize("name", [*_COMMANDS, "evaluate"])
def test_a_command_describes_its_flags_and_its_example_runs(name, tell):
    assert [option.name for option in described(name).params if not option.help] == []
    lines = example(name).splitlines()
    assert any(line.startswith("pglearn-eval " if name == "evaluate" else f"pglearn {name}") for line in lines)
    if offline := [line for line in lines if not line.endswith("# needs the Hub")]:
        tell([Snippet("bash", "\n".join(offline))])
