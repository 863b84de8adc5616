import bz2
import gzip
import io
import json
import shutil

import h5py
import numpy as np
import pytest
from helpers import assert_same_columns, read_all, read_split

from pglearn_datasets import PGLearnError, generate, load_case
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.conventions import case_json

N, L, G, E = 14, 11, 5, 20


def sides(**sizes):
    return {f"{key}_{side}": (size,) for key, size in sizes.items() for side in ("lb", "ub")}


# The tables of the paper's appendix B, typed out: the shape of one sample under each key.
FLOWS = dict.fromkeys(["pf", "qf", "pt", "qt"], (E,))
POWER_FLOW = {"kcl_p": (N,), "kcl_q": (N,), "ohm_pf": (E,), "ohm_qf": (E,), "ohm_pt": (E,), "ohm_qt": (E,)}
POWER_BOUNDS = sides(pg=G, qg=G, pf=E, qf=E, pt=E, qt=E)
META = [
    *("formulation", "termination_status", "primal_status", "dual_status", "solve_time", "build_time"),
    *("extract_time", "primal_objective_value", "dual_objective_value", "seed"),
]
APPENDIX_B = {
    "input": {"data/pd": (L,), "data/qd": (L,), "data/branch_status": (E,), "data/gen_status": (G,), "meta/seed": (1,)},
    "ACOPF/primal": {"pg": (G,), "qg": (G,), "vm": (N,), "va": (N,), **FLOWS},
    "ACOPF/dual": {"slack_bus": (1,), "sm_fr": (E,), "sm_to": (E,), "va_diff": (E,)}
    | POWER_FLOW
    | POWER_BOUNDS
    | sides(vm=N),
    "SOCOPF/primal": {"pg": (G,), "qg": (G,), "w": (N,), "wr": (E,), "wi": (E,), **FLOWS},
    "SOCOPF/dual": {"sm_fr": (E, 3), "sm_to": (E, 3), "jabr": (E, 4)}
    | POWER_FLOW
    | POWER_BOUNDS
    | sides(va_diff=E, w=N, wr=E, wi=E),
    "DCOPF/primal": {"pg": (G,), "va": (N,), "pf": (E,)},
    "DCOPF/dual": {"slack_bus": (1,), "kcl": (N,), "ohm": (E,), "va_diff": (E,)} | sides(pg=G, pf=E),
    # `solver` is our one addition.
    **{f"{name}/meta": dict.fromkeys([*META, "solver"], (1,)) for name in ("ACOPF", "SOCOPF", "DCOPF")},
}
CASE_SIZES = {
    N: "vnom bus_arcs_fr bus_arcs_to bus_gens bus_loads gs bs vmin vmax",
    L: "pd qd load_bus",
    G: "pgmin pgmax qgmin qgmax c1 gen_bus",
    E: "dvamin dvamax smax bus_fr bus_to g b gff gft gtf gtt bff bft btf btt",
}


def contents(path):
    data = path.read_bytes()
    found = {}
    with h5py.File(io.BytesIO(gzip.decompress(data) if path.suffix == ".gz" else data)) as file:
        file.visititems(lambda name, node: found.update({name: node[()]}) if isinstance(node, h5py.Dataset) else None)
    return found


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    return generate("14_ieee", 30, tmp_path_factory.mktemp("paper") / "14", range=(0.8, 1.3), workers=1, progress=False)


def test_the_paper_layout_has_the_files_keys_and_shapes_of_appendix_b(paper):
    splits = ["train", "test", "infeasible"]
    files = {path.relative_to(paper).as_posix() for path in paper.rglob("*") if path.is_file()}
    assert files == {"case.json", *(f"{split}/{group}.h5" for split in splits for group in APPENDIX_B)}
    for split in splits:
        rows = open_store(paper).rows(split)
        assert rows
        for group, keys in APPENDIX_B.items():
            arrays = contents(paper / split / f"{group}.h5")
            if group == "input":
                assert json.loads(arrays.pop("meta/config"))["pglib_case"] == "14_ieee"
            assert {key: array.shape for key, array in arrays.items()} == {
                key: (rows, *shape) for key, shape in keys.items()
            }
            assert not any((array < 0).any() for key, array in arrays.items() if key.endswith("_lb"))
            assert not any((array > 0).any() for key, array in arrays.items() if key.endswith("_ub"))


def test_case_json_has_the_keys_of_appendix_b_counting_from_one(paper):
    case = json.loads((paper / "case.json").read_text(), parse_constant=pytest.fail)
    assert [case[key] for key in ("case", "N", "L", "G", "E", "ref_bus", "base_mva")] == [
        "pglib_opf_case14_ieee",
        N,
        L,
        G,
        E,
        1,
        100,
    ]
    assert all(len(case[key]) == size for size, keys in CASE_SIZES.items() for key in keys.split())
    assert (case["gen_bus"], case["bus_gens"][:4]) == ([1, 2, 3, 6, 8], [[1], [2], [3], []])
    assert [(case[key]["M"], case[key]["N"]) for key in ("A", "Ag")] == [(E, N), (N, G)]
    assert case["reference"]["DCOPF"]["meta"]["primal_objective_value"] == pytest.approx(2051.5, abs=0.05)
    assert case["pglearn"]["format_version"] == 1


def test_published_to_paper_and_back_gives_the_same_files(published, tmp_path, cli):
    cli("pglearn", "convert", published, "--out", tmp_path / "paper", "--layout", "paper")
    cli("pglearn", "convert", tmp_path / "paper", "--out", tmp_path / "back", "--layout", "published", "--compress")
    originals = sorted(published.rglob("*.h5.gz"))
    assert len(originals) == 48
    for original in originals:
        theirs, ours = contents(original), contents(tmp_path / "back" / original.relative_to(published))
        assert ours.keys() == theirs.keys()
        for key in theirs:
            np.testing.assert_array_equal(ours[key], theirs[key], strict=True)
    theirs, ours = (
        json.loads(gzip.decompress((at / "case.json.gz").read_bytes())) for at in (published, tmp_path / "back")
    )
    assert {key: value for key, value in ours.items() if key != "pglearn"} == theirs


def test_both_layouts_are_generated_with_the_same_data(paper, tmp_path):
    options = {"range": (0.8, 1.3), "layout": "published", "compress": True, "workers": 1, "progress": False}
    other = generate("14_ieee", 30, tmp_path / "other", **options)
    assert contents(other / "train/SOCOPF/dual.h5.gz")["jabr"].shape[1:] == (4, E)
    rows = read_all(other)
    assert not any(rows.pop(f"input/{name}").any() for name in ("reserve_requirement", "rmin", "rmax"))
    assert_same_columns(rows, read_all(paper))
    assert_same_columns(open_store(other).header.reference, open_store(paper).header.reference)


def test_load_case_reads_a_dataset_and_its_case_file_in_any_packing(paper, tmp_path):
    text = (paper / "case.json").read_text()
    (tmp_path / "a.json.bz2").write_bytes(bz2.compress(text.encode()))
    (tmp_path / "b.json").write_text(text, encoding="utf-16")
    expected = load_case("14_ieee")
    for given in (paper, tmp_path / "a.json.bz2", tmp_path / "b.json"):
        case = load_case(given)
        assert (case.base_mva, case.ref_bus, case.network) == (100, 0, "basic")
        for name in ("pd", "bft", "gen_bus", "load_bus"):
            np.testing.assert_array_equal(getattr(case, name), getattr(expected, name), strict=True)
        np.testing.assert_array_equal(case.extras["bus_id"], np.arange(1, 15))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-5], "not valid JSON"),
        (lambda text: "[" * 100_000, "nested too deeply"),
        (lambda text: "[1, 2]", "not a PGLearn case file"),
        (lambda text: text.replace('"smax"', '"rating"'), "has no 'smax'"),
        (lambda text: text.replace('"gen_bus":[1,', '"gen_bus":[99,'), "'gen_bus' .* is not a bus"),
        (lambda text: text.replace('"format_version":1', '"format_version":99'), "Upgrade"),
    ],
)
def test_a_bad_case_file_gets_one_message(paper, tmp_path, change, message):
    (tmp_path / "case.json").write_text(change((paper / "case.json").read_text()))
    with pytest.raises(PGLearnError, match=message):
        load_case(tmp_path / "case.json")


def test_a_case_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(case_json, "SIZE_LIMIT", 2**20)
    (tmp_path / "case.json.gz").write_bytes(gzip.compress(b" " * 2**23))
    with pytest.raises(PGLearnError, match="more than 1 MiB"):
        load_case(tmp_path / "case.json.gz")


def replace_array(path, key, value):
    with h5py.File(path, "r+") as file:
        del file[key]
        file[key] = value


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "primal.h5 is missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated"),
        (lambda path: path.write_text("version 1 pointer\n" * 9), "not an HDF5 file"),
        (lambda path: replace_array(path, "pg", np.zeros((2, G))), "has 2 rows"),
        (lambda path: replace_array(path, "pg", contents(path)["va"]), r"shape \(14,\), but this case needs \(5,\)"),
        (lambda path: replace_array(path, "pg", h5py.ExternalLink("../../test/DCOPF/primal.h5", "pg")), "is a link"),
    ],
)
def test_a_damaged_file_is_named(paper, tmp_path, damage, message):
    copy = shutil.copytree(paper, tmp_path / "copy")
    damage(copy / "train/DCOPF/primal.h5")
    with pytest.raises(PGLearnError, match=message):
        read_split(copy, "train")


def test_a_header_that_claims_terabytes_is_refused_before_unpacking(paper, tmp_path):
    copy = shutil.copytree(paper, tmp_path / "copy")
    data = bytearray((copy / "test/input.h5").read_bytes())
    at = 40 if data[8] == 0 else 28
    data[at : at + 8] = (2**50).to_bytes(8, "little")
    (copy / "test/input.h5").write_bytes(gzip.compress(data))
    with pytest.raises(PGLearnError, match="the limit for one file"):
        read_split(copy, "test")


def test_a_file_that_the_user_has_open_can_still_be_read(paper):
    with h5py.File(paper / "test/input.h5") as held:
        np.testing.assert_array_equal(read_split(paper, "test")["input/pd"], held["data/pd"])
