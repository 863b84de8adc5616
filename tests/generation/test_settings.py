import dataclasses
import inspect

import pytest

from pglearn_datasets import PGLearnError, generate, load_case
from pglearn_datasets.cli.commands.generate import command
from pglearn_datasets.generation import config, inheritance, settings
from pglearn_datasets.generation.config import complete_config
from pglearn_datasets.generation.settings import OPTIONS, read_settings
from pglearn_datasets.generation.values import whole_number
from pglearn_datasets.storage import Header

CASE = load_case("14_ieee")


def test_each_flag_is_a_field():
    flags = set(inspect.signature(command).parameters) - {"case", "out", "network", "costs", "dc_model"}
    assert flags == OPTIONS.keys() - {"sampler", "progress", "save_ptdf"}


def test_a_flag_overrides_the_config_which_overrides_the_default():
    found = read_settings({"solver": "FAST", "split": None}, {"method": "reference", "split": "chronological"})
    assert (found.solver, found.split, found.first_seed) == ("fast", "chronological", 1)


def test_a_mistyped_keyword_is_refused(tmp_path):
    with pytest.raises(TypeError, match="unexpected keyword argument 'n_minus1'"):
        generate("14_ieee", 1, tmp_path / "out", n_minus1=True)


def test_one_field_makes_an_option_that_is_checked_stored_and_inherited(monkeypatch):
    usual = complete_config(CASE, read_settings({}, {}))
    field = settings.option(1, lambda count: whole_number(count, "the tries", 1), key="sampler.search.tries")
    more = dataclasses.make_dataclass("More", [("tries", int, field)], bases=(settings.Settings,), frozen=True)
    monkeypatch.setattr(settings, "Settings", more)
    monkeypatch.setitem(OPTIONS, "tries", field.metadata["option"])
    for module in (config, inheritance):
        monkeypatch.setattr(module, "KEYS", config._with_options(config.KEYS))

    assert complete_config(CASE, read_settings({"tries": 1}, {})) == usual
    stored = complete_config(CASE, read_settings({"tries": 3.0}, {}))
    assert stored["sampler"]["search"] == {"tries": 3}
    assert read_settings({}, inheritance.inherited(Header(CASE, stored))).tries == 3
    with pytest.raises(PGLearnError, match=r"mine\.toml: .* for the tries"):
        read_settings({}, {"sampler": {"search": {"tries": 0}}}, "mine.toml")
    with pytest.raises(PGLearnError, match=r"Did you mean 'sampler\.search\.tries'"):
        complete_config(CASE, read_settings({}, {"sampler": {"search": {"trys": 2}}}))
