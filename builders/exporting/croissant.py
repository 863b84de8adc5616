"""Croissant 1.0 metadata, the JSON-LD by which dataset search engines and loaders describe a dataset."""

import json
from typing import Any
from urllib.parse import quote

from datasets import Array2D, List

from pglearn_datasets.builders.exporting.description import PAPER, Description
from pglearn_datasets.storage.parquet.writer import Written, shard_pattern

_CROISSANT = "http://mlcommons.org/croissant/"
_TERMS = "citeAs column extract field fileObject fileProperty fileSet includes recordSet repeated source".split()  # noqa: SIM905
_CONTEXT = {
    "@language": "en",
    "@vocab": "https://schema.org/",
    "sc": "https://schema.org/",
    "cr": _CROISSANT,
    "dct": "http://purl.org/dc/terms/",
    "conformsTo": "dct:conformsTo",
    "dataType": {"@id": "cr:dataType", "@type": "@vocab"},
    **{term: f"cr:{term}" for term in _TERMS},
}
_TYPES = {"bool": "sc:Boolean", "float": "sc:Float", "int": "sc:Integer", "uint": "sc:Integer", "timestamp": "sc:Date"}
_PARQUET = "application/x-parquet"


def croissant_text(about: Description) -> str:
    shards = [_file(shard, _PARQUET) for split in about.rows for shard in about.shards[split]]
    splits = [
        {"@type": "cr:FileSet", "@id": f"{split}-files", "encodingFormat": _PARQUET, "includes": shard_pattern(split)}
        for split in about.rows
    ]
    credit = f" The grid is by {about.grid_authors}." if about.grid_authors else ""
    credit += f" {origin.credit}" if (origin := about.store.header.provenance) and origin.credit else ""
    document = {
        "@context": _CONTEXT,
        "@type": "sc:Dataset",
        "conformsTo": f"{_CROISSANT}1.0",
        "name": about.title,
        "description": about.summary + credit,
        "license": about.license,
        "keywords": ["optimal power flow", *about.formulations],
        "citeAs": PAPER,
        "identifier": f"sha256:{about.digest}",
        "distribution": [_file(about.case_file, "application/json"), *shards, *splits],
        "recordSet": [_records(about, split) for split in about.rows],
    }
    return json.dumps(document, indent=1) + "\n"


def _file(file: Written, kind: str) -> dict[str, Any]:
    return {
        "@type": "cr:FileObject",
        "@id": file.path,
        "contentUrl": file.path,
        "contentSize": f"{file.size} B",
        "encodingFormat": kind,
        "sha256": file.sha256,
    }


def _records(about: Description, split: str) -> dict[str, Any]:
    fields = [_field(split, column, feature) for column, feature in about.features.items()]
    return {"@type": "cr:RecordSet", "@id": split, "description": f"{about.rows[split]} instances", "field": fields}


def _field(split: str, column: str, feature: Any) -> dict[str, Any]:
    shape = []
    while isinstance(feature, List):
        shape.append(max(0, feature.length))
        feature = feature.feature
    shape += feature.shape if isinstance(feature, Array2D) else ()
    return {
        "@type": "cr:Field",
        "@id": f"{split}/{quote(column)}",
        "description": feature.dtype + (f" of shape {' x '.join(map(str, shape))}" if shape else ""),
        "dataType": next((kind for start, kind in _TYPES.items() if feature.dtype.startswith(start)), "sc:Text"),
        "repeated": bool(shape),
        "source": {"fileSet": {"@id": f"{split}-files"}, "extract": {"column": column}},
    }
