"""The manual's code runs, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from snippets import PROGRAMS, Snippet, snippets

from pglearn_datasets import __version__, generate
from pglearn_datasets.cli.programs import described
from pglearn_datasets.storage import open_store

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md"))]
# What a page's snippets print, where something that we did not write says what is right.
PRINTS = {
    "docs/extending.md": [f"{220 * 7.920951 + 39 * 23.269494:.3f}"[:-1]],  # the two cheapest units of the case file
    "docs/solvers.md": ["9721"],  # PGLib's baseline is 97,214
    "docs/tutorials/first-model.md": ["Every label passes"],
}


def read(page):
    return list(snippets((ROOT / page).read_text("utf-8")))


def is_run(snippet):
    return not snippet.excuse and not any("benchmarks/" in " ".join(words) for words in snippet.commands())


def run(command, folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_readme_runs_as_it_is_typed(tmp_path):
    programs = {"bash": ["bash", "-ec"], "python": [sys.executable, "-c"]}
    found = [snippet for snippet in read("README.md") if is_run(snippet)]
    printed = "".join(run([*programs[snippet.language], snippet.code], tmp_path) for snippet in found)
    assert "optimality gap" in printed.lower()


def test_the_demo_runs(tmp_path):
    assert "linear regression" in run([sys.executable, ROOT / "examples/demo.py", "50"], tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if any(map(is_run, read(page)))])
def test_a_page_runs_from_top_to_bottom(page, tell):
    printed = tell([snippet for snippet in read(page) if is_run(snippet)])
    assert [text for text in PRINTS.get(page, ()) if text not in printed] == []


def test_the_pyomo_example_moves_the_rest_to_the_second_unit(tmp_path):
    (code,) = (snippet.code for snippet in read("docs/extending.md") if "model.cap =" in snippet.code)
    cost, second_unit = map(float, run([sys.executable, "-c", code], tmp_path).split())
    assert second_unit == pytest.approx(2.59 - 2.2)
    assert cost == pytest.approx(220 * 7.920951 + 39 * 23.269494)


def test_the_example_config_has_its_options(tmp_path):
    (code,) = (snippet.code for snippet in read("docs/generating.md") if snippet.file == "config.toml")
    (tmp_path / "config.toml").write_text(code)
    out = generate(tmp_path / "config.toml", 3, tmp_path / "out", workers=1, progress=False)
    assert open_store(out).formulation("Dispatch").soft_thermal_limit


@pytest.mark.parametrize("page", PAGES)
def test_what_is_not_run_has_real_flags(page):
    for snippet in read(page):
        assert snippet.language in {"bash", "python", "toml", "text", "csv", "json"}
        if snippet.language == "python":
            compile(snippet.code, page, "exec")
        for words in () if is_run(snippet) else snippet.commands():
            flags = {word for word in words if word.startswith("--")}
            if words[0] in PROGRAMS:
                command = described("evaluate" if words[0] == "pglearn-eval" else words[1])
                assert flags <= {flag for option in command.params for flag in option.opts + option.secondary_opts}
            for script in (ROOT / word for word in words if word.startswith("benchmarks/")):
                assert all(f'"{flag}"' in script.read_text("utf-8") for flag in flags) and script.exists()


@pytest.mark.parametrize(
    ("language", "code", "cause"),
    [("python", "import pglearn_datasets\npglearn_datasets.lost", "lost"), ("bash", "pglearn cases --lost", "--lost")],
)
def test_a_broken_snippet_fails(tell, language, code, cause):
    with pytest.raises(AssertionError, match=f"(attribute '|option:? '?){cause}"):
        tell([Snippet(language, code)])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    page = ROOT / page
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor and target.parent.name != "reference":  # whose headings are generated, and checked by `make docs`
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


def test_the_contents_name_every_page():
    linked = re.findall(r"\]\(([\w/-]+\.md)\)", (ROOT / "docs/contents.md").read_text("utf-8"))
    assert {f"docs/{page}" for page in [*linked, "contents.md"]} == set(PAGES[1:])


def test_the_citation_has_the_packages_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == __version__


def test_the_pictures_are_small_and_each_is_made_by_a_tutorial_and_shown():
    pictures = list(ROOT.glob("docs/images/*"))
    assert 0 < sum(picture.stat().st_size for picture in pictures) < 1_000_000
    shown = {name for page in PAGES for name in re.findall(r"images/([\w.-]+)\)", (ROOT / page).read_text("utf-8"))}
    makers = "".join(
        path.read_text("utf-8") for path in (*ROOT.glob("docs/tutorials/*"), ROOT / "docs/tools/images.py")
    )
    assert (
        {picture.name for picture in pictures}
        == shown
        == set(re.findall(r'(?:savefig\("|^    ")([\w-]+\.(?:png|webp))"', makers, re.M))
    )
