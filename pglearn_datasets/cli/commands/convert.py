from typing import Annotated

from pglearn_datasets.cli.options import HUB_ID, NewFolderOption, argument, choice, option, switch
from pglearn_datasets.cli.printing import show
from pglearn_datasets.progress import status

EXAMPLE = """
pglearn convert data/14_ieee --layout parquet --out data/for-the-hub
pglearn convert data/14_ieee --layout published --compress --out data/for-ml4opf
"""


def command(
    source: Annotated[
        list[str],
        argument(
            "SOURCE...",
            f"A dataset's folder, or {HUB_ID}. It may also be the output of gridfm-datakit, or several files, folders "
            "or archives of OPFData.",
        ),
    ],
    out: NewFolderOption,
    layout: Annotated[
        str,
        choice(
            "layout",
            "paper|published|parquet|opfdata|gridfm",
            "paper is the HDF5 that generate writes, and published the HDF5 that ML4OPF reads. parquet is for the Hub, "
            "opfdata for PyG's OPFDataset, and gridfm for GridFM's tools.",
        ),
    ],
    compress: Annotated[bool, switch("--compress", "Gzip the files of an HDF5 layout.")] = False,
    license: Annotated[
        str | None,
        option("ID", "The licence to state, such as cc-by-4.0; not for HDF5. Default: that of the source."),
    ] = None,
) -> None:
    """Copy a dataset into another layout of files."""
    from pglearn_datasets.builders import convert

    status("Opening the dataset")
    show(f"Wrote {convert(source, out, layout, compress=compress, license=license)} in the {layout} layout.")
