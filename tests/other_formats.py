"""Converting quietly, and the files of the other formats as plain values."""

import json
import warnings

from pglearn_datasets.builders import convert


def converted(source, out, layout="paper", **options):
    """The folder, and all that was warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        convert(source, out, layout, progress=False, **options)
    return out, " ".join(str(warning.message) for warning in caught)


def examples(folder):
    """Every example by its number, as DeepMind would have written it."""
    found = {int(path.stem.split("_")[1]): json.loads(path.read_text()) for path in folder.rglob("example_*.json")}
    return {
        number: found[number] | {"metadata": {"objective": found[number]["metadata"]["objective"]}}
        for number in sorted(found)
    }


def saved(documents, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for number, document in documents.items():
        (folder / f"example_{number}.json").write_text(json.dumps(document))
    return folder
