import json
import re
import shutil
import subprocess
import sys

import h5py
import pytest


def strict(done):
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    program = """
import sys
from pglearn_datasets.cli import app
sys.argv = ["pglearn", "--help"]
try:
    app.main()
finally:
    print({"numpy", "datasets", "torch", "numba", "h5py"} & set(sys.modules))
"""
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "generate" in output
    assert output.endswith("set()\n")


def test_converting_to_hdf5_does_without_datasets(small, tmp_path):
    program = """
import sys
from pglearn_datasets.builders import convert
convert(*sys.argv[1:], layout="published", progress=False)
assert "datasets" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program, small, tmp_path / "out"], check=True)


def test_cases_lists_the_catalogue(cli):
    assert len(strict(cli("pglearn", "cases", "--json"))) == 15
    assert "Texas7k: https://" in cli("pglearn", "cases").stdout


def test_datasets_lists_the_published_ids_and_says_what_is_not_known(cli):
    entries = {entry["id"]: entry for entry in strict(cli("pglearn", "datasets", "--json"))}
    outages, texas = entries["PGLearn/PGLearn-Small-30_ieee-nminus1"], entries["PGLearn/PGLearn-Texas7k"]
    assert (outages["samples"] - outages["rows"], outages["recipe"]["sampler"]["status"]["type"]) == (98_592, "Nminus1")
    assert (texas["rows"], texas["recipe"]) == (None, None)
    assert re.search(r"9241_pegase .*unconfirmed.* about 73.1k +not seen", cli("pglearn", "datasets").stdout)


def test_solve_prints_the_meta_fields_in_both_networks(cli):
    basic = strict(cli("pglearn", "solve", "89_pegase", "--json"))
    exact = strict(cli("pglearn", "solve", "89_pegase", "--network", "exact", "--solver", "fast", "--json"))
    assert (basic["network"], basic["termination_status"], basic["dual_objective_value"]) == (
        "basic",
        "LOCALLY_SOLVED",
        None,
    )
    assert basic["outcome"] == "solved"
    assert [basic["primal_objective_value"], exact["primal_objective_value"]] == pytest.approx(
        [107173.55, 107285.67], abs=0.03
    )


def test_info_counts_splits_statuses_and_fallbacks(cli, small):
    info = strict(cli("pglearn", "info", small, "--json"))
    assert (info["buses"], info["samples"], sum(info["splits"].values())) == (14, 60, 60)
    assert info["formulations"]["DCOPF"]["termination_status"] == {"OPTIMAL": 60}
    assert [info["formulations"][name]["fallback_share"] for name in ("DCOPF", "ED")] == [0, 0]


def test_verify_exits_1_on_a_wrong_label(cli, small, tmp_path):
    assert strict(cli("pglearn", "verify", small, "--json"))["passed"]
    copy = shutil.copytree(small, tmp_path / "copy")
    with h5py.File(copy / "train/ACOPF/dual.h5", "r+") as file:
        file["kcl_p"][0] *= -1
    assert "ACOPF/train breaks stationarity" in cli("pglearn", "verify", copy, code=1).stdout


def test_a_datasets_text_cannot_steer_the_terminal(cli, small, tmp_path):
    copy = shutil.copytree(small, tmp_path / "copy")
    (copy / "case.json").write_text((copy / "case.json").read_text().replace("pglib_opf_case14", r"\u001b[2J[red]"))
    assert r"\x1b[2J[red]_ieee" in cli("pglearn", "info", copy).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "14_iee"], "Did you mean '14_ieee'"),
        (["solve", "14_ieee", "--formulation", "DCOPF,ED"], "Name one formulation"),
        (["solve", "missing.m"], "no such file"),
        (["generate", "14_ieee", "--samples", "2", "--out", "x", "--range", "low", "1"], "two numbers"),
        (["info", "."], "case.json"),
        (["merge", "."], "holds no shards"),
        (["merge", ""], "empty text"),
        (["generate", "14_ieee", "--samples", "2", "--out", ""], "empty text"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, tmp_path, arguments, message):
    done = cli("pglearn", *arguments, code=2, cwd=tmp_path)
    assert (done.stdout, len(done.stderr.splitlines())) == ("", 1)
    assert message in done.stderr
    assert not any(tmp_path.iterdir())
