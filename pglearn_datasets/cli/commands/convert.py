from typing import Annotated

import typer

from pglearn_datasets.cli.printing import show


def command(
    source: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="A dataset folder or Hub id; gridfm-datakit's output; or files, folders or archives of OPFData.",
        ),
    ],
    out: Annotated[str, typer.Option(metavar="DIR", help="A new or empty folder.")],
    layout: Annotated[
        str, typer.Option(metavar="NAME", help="paper, published (for ML4OPF), parquet, opfdata (for PyG) or gridfm.")
    ],
    compress: Annotated[bool, typer.Option("--compress", help="Gzip the files of an HDF5 layout.")] = False,
    license: Annotated[
        str | None, typer.Option(metavar="ID", help="The licence on the result's card, such as cc-by-4.0.")
    ] = None,
) -> None:
    """Copy a dataset into another layout."""
    from pglearn_datasets.builders import convert

    show(f"Wrote {convert(source, out, layout, compress=compress, license=license)} in the {layout} layout.")
