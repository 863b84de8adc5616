import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = {"pglearn_datasets": "", "builders": "builders", "generation": "generation", "metrics": "metrics"}


def test_the_wheel_has_every_source_file_under_one_name(tmp_path):
    expected = set()
    for folder, inside in FOLDERS.items():
        copy = shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
        files = (path.relative_to(copy) for path in copy.rglob("*") if path.is_file())
        expected |= {Path("pglearn_datasets", inside, file).as_posix() for file in files}
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
