"""DeepMind's OPFData: one JSON file per sample, in folders or archives, as PyG's `OPFDataset` reads them.

Others use `files`, `reader` and `writer`.
"""
