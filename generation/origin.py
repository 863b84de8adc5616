"""From what a user typed as a `CASE` to the grid and the config that a run starts from."""

import contextlib
import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from pglearn_datasets.errors import PGLearnError, warn
from pglearn_datasets.formulations.registry import may_have_dc_flows
from pglearn_datasets.generation.config import is_recorded
from pglearn_datasets.generation.inheritance import inherited
from pglearn_datasets.generation.published import NOISE, is_pglearn, published_dataset
from pglearn_datasets.generation.values import Table, placed
from pglearn_datasets.grid.branches import record_dc_model
from pglearn_datasets.grid.case import Case
from pglearn_datasets.grid.changes import Changes
from pglearn_datasets.grid.reader import Choices
from pglearn_datasets.storage import Header, Source
from pglearn_datasets.storage.cases import GivenCase, find_case, names_config, require_unchanged
from pglearn_datasets.storage.hub.ids import PREFIX, SCRIPT_BRANCH, HubId

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    """`file` is set for a user's own config. A `foreign` config is that of a dataset which PGLearn.jl made."""

    case: Case
    config: Table
    file: Path | None = None
    foreign: bool = False
    published: HubId | None = None
    source: str | None = None  # where the config is from, as its user wrote it


def find_origin(given: GivenCase, choices: Choices, formulations: object = None) -> Origin:
    """`formulations` are those that the flags ask for, if any."""
    dc_flows = None if formulations is None else may_have_dc_flows(formulations)
    origin = _found(given, replace(choices, dc_flows=dc_flows))
    if dc_flows and not origin.file and not may_have_dc_flows(origin.config.get("OPF")):
        _warn_of_dc_flows(origin.case)
    return replace(origin, source=str(given)) if origin.config else origin


def _found(given: GivenCase, choices: Choices) -> Origin:
    hub_id = HubId.parse(given)
    if hub_id and is_pglearn(hub_id) and not Path(str(given)).exists():
        return _published(hub_id, choices)
    found = find_case(given, choices, whole_config=True)
    if names_config(given):
        return Origin(found.case, _without_draws(dict(found.config)), file=Path(os.fsdecode(cast(Source, given))))
    if found.config and "sampler" not in found.config:
        warn(f"{given}: does not say how it was sampled, so demand and outages follow the flags and their defaults.")
    return _stored(found)


def _warn_of_dc_flows(case: Case) -> None:
    """Whoever made a dataset without DC flows has not heard what they leave out."""
    changes = Changes()
    if case.network == "exact" and case.extras.keys() >= {"shift", "tap"}:
        record_dc_model(case, changes)
    if changes:
        warn(f"{case.case} (exact network): {'; '.join(changes)}.")


def note_split(hub_id: HubId) -> None:
    """The split shuffles all feasible samples together, so one more or fewer changes all of it."""
    count = "its"
    with contextlib.suppress(PGLearnError):
        if (entry := published_dataset(hub_id)).samples:
            count = f"its {'presumed ' * entry.samples_inferred}{entry.samples:,}"
    logger.info(
        "The train/test split is the published one only with all %s samples, and if the same ones are feasible.", count
    )


def _stored(header: Header) -> Origin:
    return Origin(header.case, _without_draws(inherited(header)), foreign=bool(header.config) and not header.made_here)


def _without_draws(config: Table) -> Table:
    """PGLearn.jl's time series has no use for the tables of its random sampler."""
    unused = [key for key in ("load", "status", "reserve") if is_recorded(config) and key in config["sampler"]]
    if unused:
        warn(f"Ignoring {', '.join(f'sampler.{key}' for key in unused)}: the time series sets every input.")
    for key in unused:
        config = placed(config, ("sampler", key), None)
    return config


def _published(hub_id: HubId, choices: Choices) -> Origin:
    """The published config, from the Hub or its cache, and otherwise the built-in recipe."""
    from pglearn_datasets.storage.hub.client import ForbiddenError, UnreachableError

    cause = "its config is out of reach, on the Hub and in the cache"
    # Someone who loaded only the script branch has the config in the cache under that name.
    for place in [hub_id] if hub_id.revision else [hub_id, replace(hub_id, revision=SCRIPT_BRANCH)]:
        try:
            found = find_case(PREFIX + str(place).removeprefix(PREFIX), choices, whole_config=True)
        except (UnreachableError, ForbiddenError):  # these datasets are public, so a refusal is a firewall's
            if hub_id.revision not in (None, "main", SCRIPT_BRANCH):  # no recipe describes another revision
                raise
            continue
        if "sampler" in found.config:
            logger.info("%s: following the published config.", hub_id)
            return replace(_stored(found), published=hub_id)
        cause = "its config is missing or does not say how it was sampled"
        break
    try:
        entry = published_dataset(hub_id)
        config = entry.recipe()
    except PGLearnError as error:
        raise PGLearnError(f"{hub_id}: {cause}. {error}") from None
    if choices.network == "exact":
        raise PGLearnError(f"{hub_id}: holds the basic network. For exact, give {entry.case} as the case.")
    require_unchanged(hub_id, "basic", "powermodels", choices)
    load = config["sampler"]["load"]
    outages = " The outages follow PGLearn.jl's source, and were not compared with a published row." * entry.n_minus_1
    warn(
        f"{hub_id}: {cause}, so this follows the built-in recipe. Its range, {load['l']} to {load['u']}, is "
        f"{entry.evidence}. Its noise of {NOISE} and its solvers are those of every published config seen.{outages}"
    )
    return Origin(find_case(entry.case, choices).case, config, foreign=True, published=hub_id)
