"""The dataset card: the configs that `datasets` reads, and the text that people do."""

import json
import re
from typing import Any

import yaml
from datasets import DatasetInfo, Features
from datasets.info import DatasetInfosDict
from huggingface_hub import DatasetCardData

from pglearn_datasets import __version__
from pglearn_datasets.builders.exporting.description import PAPER, PGLIB, Description, grid_authors, in_pglib
from pglearn_datasets.storage import Store
from pglearn_datasets.storage.conventions.case_fields import optional_fields
from pglearn_datasets.storage.conventions.names import DEFAULT_CONFIG
from pglearn_datasets.storage.conventions.side_files import CARD_MARK
from pglearn_datasets.storage.parquet.writer import shard_pattern

_FURTHER = """

The labels also obey parts of the grid that the paper's format lacks. Those are under the key `pglearn` of that file,
and a program that ignores them has another model."""


def card_text(about: Description) -> str:
    # `datasets` takes the first key of a feature for its type, so the keys must not be sorted.
    metadata = yaml.safe_dump(_metadata(about), sort_keys=False, width=2**20)
    sections = (_introduction(about), _usage(about), _provenance(about), _credit(about.store, about.license))
    return f"---\n{metadata}---\n{CARD_MARK}\n\n" + "\n\n".join(sections) + "\n"


def export_card(store: Store, format: str, license: str, usage: str) -> str:
    """That of a copy in another project's format, which the code `usage` loads."""
    caveat = f" {store.header.caveat}." if store.header.caveat else ""
    sections = (
        f"# {_text(store.case.case)}",
        f"AC solutions in the format of {format}, written by pglearn-datasets {__version__}.{caveat}",
        f"With this folder as `FOLDER`:\n\n```python\n{usage}\n```",
        _credit(store, license),
    )
    return f"---\nlicense: {license}\n---\n{CARD_MARK}\n\n" + "\n\n".join(sections) + "\n"


def _metadata(about: Description) -> dict[str, Any]:
    """Every config reads the same files, so the data is stored once."""
    configs, infos = [], DatasetInfosDict()
    for name, columns in about.configs.items():
        files = [{"split": split, "path": shard_pattern(split)} for split in about.rows]
        choice = {"default": True} if name == DEFAULT_CONFIG else {"columns": columns}
        configs.append({"config_name": name, "data_files": files, **choice})
        infos[name] = DatasetInfo(config_name=name, features=Features({key: about.features[key] for key in columns}))
    card = DatasetCardData()
    infos.to_dataset_card_data(card)
    listed = card["dataset_info"] if len(infos) > 1 else [card["dataset_info"]]
    # `datasets` caches a folder by its name and its card. Without the digest, other data would give the old rows.
    digest = {"description": f"Content SHA-256 {about.digest}"}
    return {
        "pretty_name": _printable(about.title),
        "license": about.license,
        "task_categories": ["tabular-regression"],
        "tags": ["optimal-power-flow", "energy", "optimization", "pglearn"],
        "configs": configs,
        "dataset_info": [{"config_name": DEFAULT_CONFIG} | info | digest for info in listed],
    }


def _introduction(about: Description) -> str:
    header = about.store.header
    lines = [f"# {_text(about.title)}", "", about.summary, "", "| Split | Rows |", "| --- | ---: |"]
    lines += [f"| {split} | {rows:,} |" for split, rows in about.rows.items()]
    if "infeasible" in about.rows:
        lines += [
            "",
            "In `infeasible`, some formulation was not solved. Check a row's statuses before using its labels.",
        ]
    if about.formulations:
        lines += ["", "| Formulation | Type |", "| --- | --- |"]
        lines += [f"| {_text(name)} | {_text(header.kind(name))} |" for name in about.formulations]
    return "\n".join(lines)


def _usage(about: Description) -> str:
    config, split = [*about.configs][:2][-1], next(iter(about.rows))
    further = _FURTHER if optional_fields(about.store.case) else ""
    return f"""## Usage

```python
from datasets import load_dataset

rows = load_dataset("path/or/hub-id", {json.dumps(config)}, split="{split}")
```

The config `{DEFAULT_CONFIG}` has every column. A formulation's config has `input/*` and that formulation's `primal/*`,
`dual/*` and `meta/*`. Powers and voltages are per unit and angles are in radians. The grid is in
`{about.case_file.path}`, whose indices count from 1. With the package pglearn-datasets, `pglearn_datasets.load_dataset`
fetches only the columns and splits that you ask for, and `pglearn-eval` scores predictions.{further}"""


def _provenance(about: Description) -> str:
    store = about.store
    if provenance := store.header.provenance:
        return (
            f"## Provenance\n\nConverted from the format of {_text(provenance.format)} by pglearn-datasets "
            f"{__version__}. That format has no duals and no solver statuses."
        )
    origin = f"{_text(about.origin)} on the Hub" if about.origin else "a local dataset"
    # JSON puts every text in quotes and on one line, so none can end the code block.
    config = json.dumps(store.header.config, indent=2, default=str)
    return f"""## Provenance

Converted from {origin} ({store.layout} layout, {store.case.network} network) by pglearn-datasets {__version__}.
The labels are the output of numerical solvers. The config that generated them:

```json
{config}
```"""


def _credit(store: Store, license: str) -> str:
    provenance, authors = store.header.provenance, grid_authors(store)
    lines = [f"- {_text(provenance.credit)}"] if provenance and provenance.credit else []
    lines.append(f"- The formulations are those of [PGLearn]({PAPER}).")
    if authors:
        lines.append(f"- The grid is by {authors}.")
    if in_pglib(store):
        lines.append(f"- The grid's file is from [PGLib-OPF]({PGLIB}); its header names its authors and its licence.")
    elif not authors:
        lines.append("- The grid's authors are not recorded in the dataset. Their terms apply to it.")
    return f"## Licence and credit\n\nLicence: `{license}`.\n\n" + "\n".join(lines)


def _printable(value: str) -> str:
    return "".join(char if char.isprintable() else " " for char in value)


def _text(value: str) -> str:
    """Markdown that shows exactly this text: no markup, HTML, link or table cell."""
    return re.sub(r"[!-/:-@\[-`{-~]", lambda match: f"\\{match[0]}", _printable(value))
