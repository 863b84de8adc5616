import copy
import gzip
import io
import json
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import flat, read_all, read_split
from hypothesis import given
from hypothesis import strategies as st
from other_formats import converted, examples, saved
from unusual import KINKS, shifted, twice, unlimited, with_dc_line

from pglearn_datasets import evaluate, generate, load_case, load_dataset, solve
from pglearn_datasets.errors import PGLearnError
from pglearn_datasets.formulations.columns import under
from pglearn_datasets.metrics.inspection.summary import summarize
from pglearn_datasets.metrics.inspection.verify import verify
from pglearn_datasets.storage import open_store
from pglearn_datasets.storage.opfdata import files
from pglearn_datasets.storage.opfdata.parts import Finder, Parts
from pglearn_datasets.storage.opfdata.splits import first_numbers, groups_for

PLACE = "gridopt-dataset-tmp/dataset_release_1_nminusone/pglib_opf_case14_ieee/group_0"


@pytest.fixture(scope="module")
def exported(small_n1, tmp_path_factory):
    return converted(small_n1, tmp_path_factory.mktemp("opfdata") / "root", "opfdata")


@pytest.fixture(scope="module")
def documents(exported):
    return examples(exported[0])


def archive(path, members):
    """`members` are names with their content, or headers."""
    with tarfile.open(path, "w:gz") as packed:
        for name, content in members.items():
            header = content if isinstance(content, tarfile.TarInfo) else tarfile.TarInfo()
            data = b"" if header is content else json.dumps(content).encode()
            header.name, header.size = name, len(data)
            packed.addfile(header, io.BytesIO(data))
    return path


def assert_same_solutions(back, source):
    ours, theirs = read_all(back), read_all(source)
    kept = theirs["split"] != "infeasible"
    assert {"ACOPF/primal/qt", "input/branch_status", "ACOPF/meta/primal_objective_value", "split"} < ours.keys()
    for name, values in ours.items():
        np.testing.assert_array_equal(values, theirs[name][kept], name)
    assert ours["ACOPF/primal/pg"].dtype == theirs["ACOPF/primal/pg"].dtype


def test_the_real_example_is_solved_again_and_written_back(shared_data, tmp_path):
    out, said = converted(shared_data / "opfdata", tmp_path / "ours", "parquet")
    rows, original = read_split(out, "train"), examples(shared_data / "opfdata")
    inputs = {key: rows[f"input/{key}"] for key in ("pd", "qd")}
    cost = solve(out, inputs)["ACOPF/meta/primal_objective_value"]
    assert cost == pytest.approx(original[0]["metadata"]["objective"], rel=1e-5)
    assert not said and verify(out)["passed"]
    assert (out / "NOTICE").read_text() == (shared_data / "opfdata/NOTICE").read_text()
    back = converted(out, tmp_path / "back", "opfdata")[0]
    assert flat(examples(back)[0]) == pytest.approx(flat(original[0]), rel=1e-14, abs=0)
    assert "DeepMind" in (back / "README.md").read_text()


def test_our_data_survives_a_round_trip(small, small_n1, exported, tmp_path):
    root, said = exported
    assert all(lost in said for lost in ("DCOPF", "the duals", "infeasible", "the config", "held out"))
    assert_same_solutions(converted(root, tmp_path / "outages")[0], small_n1)
    back = converted(converted(small, tmp_path / "root", "opfdata")[0], tmp_path / "float32", "parquet")[0]
    assert_same_solutions(back, small)
    card = (back / "README.md").read_text()
    assert "DeepMind" not in card and "license: cc-by-sa-4.0" in card
    assert load_case(back).pd.tolist() == load_case(small).pd.tolist()


def test_archives_keep_their_splits_credit_and_use(documents, tmp_path):
    some = list(documents.values())
    numbers = [[14_999, 3, 0, 13_500], [26_999, 27_000, 28_499, 28_500, 29_999]]
    groups = [{f"{PLACE}/example_{number}.json": some.pop() for number in own} for own in numbers]
    paths = [archive(tmp_path / f"case_{group}.tar.gz", members) for group, members in enumerate(groups)]
    out = converted(paths, tmp_path / "two")[0]
    seeds = {split: list(rows["input/seed"]) for split, rows in load_dataset(out).items()}
    assert seeds == {"train": [0, 3, 13_500, 14_999, 26_999], "validation": [27_000, 28_499], "test": [28_500, 29_999]}
    assert summarize(converted(paths[0], tmp_path / "one")[0])["splits"] == {"train": 2, "validation": 1, "test": 1}

    report = verify(out)
    assert report["passed"] and [check["scope"] for check in report["checks"]] == ["feasibility"] * 3
    assert report["unchecked"] == ["the optimality of ACOPF, which has no duals"]
    scores = evaluate(under(read_split(out, "validation"), "ACOPF/primal"), out, split="validation")
    assert scores["caveat"] is None and scores["optimality_gap"]["max"] == 0
    parquet = converted(out, tmp_path / "parquet", "parquet")[0]
    card = (parquet / "README.md").read_text()
    assert "license: cc-by-4.0" in card and "DeepMind Technologies" in card
    assert open_store(parquet).splits == ("train", "validation", "test") and open_store(parquet).header.version == 3
    assert verify(generate(out, 2, tmp_path / "more", formulations="ACOPF", workers=1, progress=False))["passed"]
    with pytest.raises(PGLearnError, match=r"OPFData. Run pglearn convert"):
        load_dataset(paths[0])


def test_a_wrong_label_fails(documents, tmp_path):
    wrong = copy.deepcopy(documents[0])
    wrong["solution"]["nodes"]["generator"][0][0] += 0.01
    check = verify(converted(saved({0: wrong}, tmp_path / "in"), tmp_path / "out")[0])["checks"][0]
    assert {"primal/kcl_p", "objective"} <= set(check["failed_conditions"])


def test_one_example_finds_its_outage_in_pglib(small_n1, documents, tmp_path):
    rows = read_split(small_n1, "test")
    for row in (0, 1):
        out, said = converted(saved({0: documents[14_250 + row]}, tmp_path / f"in{row}"), tmp_path / f"out{row}")
        assert "every example lacks the same part" in said
        for name in ("input/gen_status", "input/branch_status"):
            assert read_split(out, "train")[name][0].tolist() == rows[name][row].tolist()


def test_an_unknown_grid_is_put_together_from_its_examples(documents, tmp_path):
    changed = copy.deepcopy(documents)
    for document in changed.values():
        document["grid"]["nodes"]["bus"][0][0] = 345.0
    out, said = converted(saved(changed, tmp_path / "in"), tmp_path / "out")
    case, rows = load_case(out), read_all(out)
    assert "none of PGLib-OPF's" in said and (case.G, case.E) == (5, 20) and verify(out)["passed"]
    assert ((~rows["input/gen_status"]).sum(1) + (~rows["input/branch_status"]).sum(1) == 1).all()
    np.testing.assert_allclose(case.pd, rows["input/pd"].mean(0))
    back = examples(converted(out, tmp_path / "back", "opfdata")[0])
    assert flat(list(back.values())) == pytest.approx(flat(list(changed.values())), rel=1e-14)


@given(
    st.lists(st.integers(0, 4), min_size=1, max_size=9), st.lists(st.sets(st.integers(0, 8), max_size=2), max_size=6)
)
def test_every_example_gets_its_own_parts_in_its_order(grid, outages):
    """Equal numbers are parallel twins."""
    lists = [[part for at, part in enumerate(grid) if at not in out] for out in outages]
    parts = Parts()
    for listed in lists:
        parts.add(listed)
    for listed in lists:
        places = Finder(parts.whole).places(listed)
        assert [parts.whole[at] for at in places] == listed and len(set(places)) == len(places)
    assert len(parts.whole) <= len(grid)
    parts.add(grid)
    assert parts.whole == grid
    assert all((np.diff(Finder(grid).places(listed)) > 0).all() for listed in lists)


@given(st.tuples(*[st.integers(1, 400_000)] * 3))
def test_each_split_fits_into_its_range(sizes):
    groups = groups_for(sizes)
    train = int(15_000 * groups * 0.9)
    assert first_numbers(groups).tolist() == [0, train, train + int(15_000 * groups * 0.05)]
    assert (np.diff([*first_numbers(groups), 15_000 * groups]) >= sizes).all()


def test_an_archive_writes_nothing_where_it_says(documents, tmp_path):
    link = tarfile.TarInfo()
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
    members = {"../example_0.json": documents[0], f"{tmp_path}/example_1.json": documents[1], "link": link}
    path = archive(tmp_path / "a.tar.gz", members | {"._example_0.json": "a Mac's leftover"})
    assert summarize(converted(path, tmp_path / "out")[0])["samples"] == 2
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.tar.gz", "out"]
    with pytest.raises(PGLearnError, match="is a link"):
        converted(archive(path, {"example_0.json": link}), tmp_path / "link")


def _zeroed_header(tar):
    second = 512 + -(-int(tar[124:135], 8) // 512) * 512
    return tar[:second] + b"x" * 512 + tar[second + 512 :]


def _declaring(size, kind):
    header = tarfile.TarInfo("example_0.json")
    header.size, header.type = size, kind
    return header.tobuf() + bytes(2**21)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda packed: packed[: len(packed) // 2], "truncated"),
        (lambda packed: packed[:-8] + bytes(8), "CRC"),
        (lambda packed: b"", "no tar archive"),
        (lambda packed: b"<html>Not found</html>" * 50, "no tar archive"),
        (lambda packed: gzip.compress(_zeroed_header(gzip.decompress(packed))), "does not end as an archive"),
        (lambda packed: gzip.compress(_declaring(2**32, tarfile.REGTYPE)), "The limit is 256 MiB"),
        (lambda packed: gzip.compress(_declaring(2**32, tarfile.GNUTYPE_LONGNAME)), "header or padding"),
    ],
)
def test_a_damaged_archive_is_refused(documents, tmp_path, damage, message):
    path = archive(tmp_path / "a.tar.gz", {f"example_{number}.json": documents[number] for number in range(3)})
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(PGLearnError, match=message):
        converted(path, tmp_path / "out")
    assert list(tmp_path.iterdir()) == [path]


def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "EXAMPLE_LIMIT", 2**20)
    with pytest.raises(PGLearnError, match="times its size"):
        converted(archive(tmp_path / "a.tgz", {str(name): " " * 10**6 for name in range(4)}), tmp_path / "out")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("grid", "nodes", "bus", 0, 2), 0.5, "example_1.json: differs from .*example_0.json in its buses"),
        (("grid", "nodes", "load", 0, 0), None, "no finite number in row 0"),
        (("grid", "nodes", "load", 0, 0), "1", "where a number belongs"),
        (("grid", "nodes", "generator"), [[1.0]], "rows of 11 numbers"),
        (("grid", "edges", "ac_line", "senders", 0), 14, "from 0 to 13"),
        (("grid", "edges", "ac_line", "features", 0, 2), 0.5, "ends differ in charging"),
        (("solution", "edges", "ac_line", "senders", 0), 7, "lists other branches"),
        (("metadata",), {}, "has no 'metadata.objective'"),
    ],
)
def test_a_bad_example_is_named(documents, tmp_path, place, value, message):
    target = bad = copy.deepcopy(documents[0])
    for key in place[:-1]:
        target = target[key]
    target[place[-1]] = value
    with pytest.raises(PGLearnError, match=message):
        converted(saved({0: documents[0], 1: bad}, tmp_path / "in"), tmp_path / "out")


def test_what_is_not_one_dataset_is_refused(documents, tmp_path):
    first = saved({0: documents[0]}, tmp_path / "root" / PLACE)
    with pytest.raises(PGLearnError, match="example 0 more than once"):
        converted([first, shutil.copytree(first, tmp_path / "copy")], tmp_path / "out")
    saved({1: documents[1]}, tmp_path / "root" / PLACE.replace("_nminusone", ""))
    with pytest.raises(PGLearnError, match="Convert each on its own"):
        converted(tmp_path / "root", tmp_path / "out")
    varied = {number: copy.deepcopy(documents[0]) for number in range(3)}
    for number, document in varied.items():
        for generator in document["grid"]["nodes"]["generator"]:
            generator[-1] = number
    with pytest.raises(PGLearnError, match="in the features of 'generator'"):
        converted(saved(varied, tmp_path / "costs"), tmp_path / "out")


def _few(case, out, **options):
    options = {"formulations": "ACOPF", "range": (0.7, 0.9), "dtype": "float64"} | options
    return generate(case, 4, out, workers=1, progress=False, **options)


@pytest.fixture(scope="module")
def islands(tmp_path_factory):
    case = twice(unlimited(shifted(load_case("14_ieee", network="exact"), [7, 8, 9], 150)))
    return _few(replace(case, case="../odd name"), tmp_path_factory.mktemp("islands"))


@pytest.mark.parametrize("layout", ["opfdata", "gridfm"])
def test_islands_shifts_and_absent_limits_survive(islands, layout, tmp_path):
    root, said = converted(islands, tmp_path / "root", layout)
    back = converted(root, tmp_path / "back")[0]
    assert "±360°" in said and sorted(path.name for path in tmp_path.iterdir()) == ["back", "root"]
    assert verify(back)["passed"] and np.isinf(load_case(back).dvamax).all() and len(load_case(back).other_refs) == 1
    np.testing.assert_allclose(read_all(back)["ACOPF/primal/va"], read_all(islands)["ACOPF/primal/va"], atol=1e-12)


@pytest.mark.parametrize(
    ("change", "options", "layout", "message"),
    [
        (lambda case: with_dc_line(replace(case, **KINKS), 0, 13), {}, "opfdata", "piecewise costs and DC lines"),
        (lambda case: replace(case, gtt=case.gtt + 1e-3), {}, "gridfm", "iron losses"),
        (lambda case: case, {"vary": "cost=0.1"}, "opfdata", "differ in c1.*--layout gridfm"),
        (lambda case: case, {"formulations": "DCOPF"}, "gridfm", "has no ACOPF"),
    ],
)
def test_what_the_format_cannot_hold_is_refused(tmp_path, change, options, layout, message):
    source = _few(change(load_case("14_ieee", network="exact")), tmp_path / "source", **options)
    with pytest.raises(PGLearnError, match=message):
        converted(source, tmp_path / "out", layout)
    assert not list((tmp_path / "out").glob("*"))
