"""What DC flows leave out is said where they are used, and nowhere else."""

import warnings

import pytest

from pglearn_datasets import generate, load_case, solve
from pglearn_datasets.generation.origin import find_origin
from pglearn_datasets.grid.reader import Choices

GRID = "14_ieee__api"  # read as it is written, with three taps


def is_noted(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return any("DC flows ignore 3 taps" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("table", "asked", "noted"),
    [
        ("", None, True),
        ("", "acopf, SOCOPF", False),
        ("", ["ACOPF", "ED"], True),
        ('OPF.Mine.type = "ACOPF"', None, False),
        ('OPF.Mine.type = "ACOPF"', "DCOPF", True),
        ('OPF.Mine.type = "DCOPF"', None, True),
        ('OPF.Mine.type = "DCOPF"', "Mine", True),
    ],
)
def test_the_flags_decide_and_then_the_config(tmp_path, table, asked, noted):
    (tmp_path / "config.toml").write_text(f'pglib_case = "{GRID}"\n{table}')
    assert is_noted(find_origin, tmp_path / "config.toml", Choices(), asked) == noted


def test_it_is_not_lost_on_the_way_through_a_case_or_a_dataset(tmp_path):
    assert is_noted(load_case, GRID)
    assert not is_noted(generate, GRID, 2, tmp_path, formulations="ACOPF", range=(0.5, 0.6), workers=1)
    assert is_noted(solve, tmp_path, {}, formulation="DCOPF")
