"""What a dataset holds, from its meta columns alone."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pglearn_datasets.formulations.columns import infeasible, solved, under
from pglearn_datasets.formulations.tally import Tally
from pglearn_datasets.grid.wording import further_parts
from pglearn_datasets.solvers.outcome import FAST_KINDS, FAST_SOLVERS
from pglearn_datasets.storage import Source, Store, open_store


def summarize(source: Source | Store, tallies: Mapping[str, Tally] | None = None) -> dict[str, Any]:
    """`tallies`, by formulation, spare a pass over the samples that the caller has just written."""
    store = source if isinstance(source, Store) else open_store(source)
    case, config = store.case, store.header.config
    splits = {split: store.rows(split) for split in store.splits}
    return {
        "source": store.tree.label,
        "layout": store.layout,
        "case": case.case,
        "network": case.network,
        "buses": case.N,
        "loads": case.L,
        "generators": case.G,
        "branches": case.E,
        "further_parts": further_parts(case),
        "sampler": _sampler(config),
        "provenance": asdict(store.header.provenance) if store.header.provenance else None,
        "caveat": store.header.caveat,
        "samples": sum(splits.values()),
        "splits": splits,
        "infeasible_split": _infeasible_split(store),
        "formulations": {name: _formulation(store, name, (tallies or {}).get(name)) for name in store.names},
        "config": config,
    }


def _infeasible_split(store: Store) -> dict[str, int] | None:
    """A sample there is `infeasible` if some formulation found it so. Otherwise a solver `failed` on it."""
    groups = [f"{name}/meta" for name in store.names]
    if "infeasible" not in store.splits or not groups or not set(groups) <= set(store.stored_groups):
        return None
    counts = {"infeasible": 0, "failed": 0}
    with store.open("infeasible", groups) as table:
        for batch in table.batches():
            metas = [under(batch, group) for group in groups]
            refuted = np.any([infeasible(meta) for meta in metas], axis=0)
            counts["infeasible"] += int(refuted.sum())
            counts["failed"] += int((~refuted & ~np.all([solved(meta) for meta in metas], axis=0)).sum())
    return counts


def _tally(store: Store, name: str) -> Tally:
    tally, group = Tally(), f"{name}/meta"
    for split in store.splits if group in store.stored_groups else ():
        with store.open(split, [group]) as table:
            for batch in table.batches():
                tally.add(under(batch, group))
    return tally


def _formulation(store: Store, name: str, tally: Tally | None) -> dict[str, Any]:
    tally = tally or _tally(store, name)
    rows = tally.statuses.total()
    tried_fast = store.header.config.get("method") in ("fast", "thorough") and store.header.kind(name) in FAST_KINDS
    fallbacks = sum(count for solver, count in tally.solvers.items() if solver not in FAST_SOLVERS)
    if store.header.kind(name) == "EconomicDispatch" and fallbacks == rows:  # release 0.1 had no fast solver for it
        tried_fast = False
    return {
        "type": store.header.kind(name),
        "solved": tally.solved,
        "infeasible": tally.infeasible,
        "failed": rows - tally.solved - tally.infeasible,
        "termination_status": dict(tally.statuses.most_common()),
        "solver": dict(tally.solvers.most_common()),
        "fallback_share": fallbacks / rows if rows and tried_fast else None,
        "mean_objective": tally.cost / tally.solved if tally.solved else None,
        "mean_solve_time": tally.seconds / rows if tally.seconds else None,
    }


def _sampler(config: Mapping[str, Any]) -> str | None:
    try:
        load, status = config["sampler"]["load"], config["sampler"].get("status", {})
        if load["noise_type"] == "TimeSeries":
            text = "time series from an HDF5 file"  # PGLearn.jl's have no times
            if "start" in load:
                text = f"time series from {load['start']}, every {load['step_seconds']} s"
            if noise := config["sampler"].get("noise"):
                text += f", noise {'per load' if isinstance(noise['sigma'], list) else noise['sigma']}"
        else:
            sigma = "per load" if isinstance(load["sigma"], list) else load["sigma"]
            text = f"{load['noise_type']}, range {load['l']} to {load['u']}, noise {sigma}"
        if str(status.get("type")).lower() == "nminus1":
            text += f", up to {status['outages']} outages" if "outages" in status else ", N-1"
        text += ", units committed" if config["sampler"].get("commit") else ""
        kinds = ",".join(f"{kind}={sigma}" for kind, sigma in config["sampler"].get("vary", {}).items())
        return f"{text}, varying {kinds}" if kinds else text
    except (KeyError, TypeError, AttributeError):  # a config from elsewhere need not say
        return None
