"""Starting, stopping and deleting experiments."""

from __future__ import annotations

import json

import sqlalchemy as sa
from pydantic import ValidationError

from mmfa.domain.fields import describe_invalid
from mmfa.errors import ConflictError, InvalidInputError, NotFoundError
from mmfa.serving.live import LiveModel
from mmfa.shelves.definition import Shelf
from mmfa.shelves.editing import check_shelf, stored_shelf
from mmfa.shelves.variants import Experiment, variant_of
from mmfa.store.database import Database
from mmfa.store.models import versions
from mmfa.store.shelves import definitions
from mmfa.store.shelves import experiments as store
from mmfa_core.spelling import unknown_name


def start_experiment(live: LiveModel, name: str, experiment: Experiment) -> None:
    """It counts at once on every worker. Starting it again, just as it is, does nothing."""
    with live.database.read() as connection:
        shelf = _shelf_of(connection, experiment)
    _check_variants(live, experiment, shelf)
    with live.database.write_in_turn() as connection:  # in turn, so that no version is retired meanwhile
        if existing := store.find_experiment(connection, name):
            is_same = Experiment.model_validate_json(existing.definition).as_json == experiment.as_json
            if is_same and existing.stopped_at is None:
                return
            raise ConflictError(f"There is an experiment {name!r} already, and none can be changed: use a new name")
        if running := store.running_on(connection, experiment.shelf):
            raise ConflictError(f"shelf: the experiment {running!r} is running on {experiment.shelf!r}; stop it first")
        _check_versions(connection, experiment)
        _shelf_of(connection, experiment)  # it may have been deleted just now
        store.add_experiment(connection, name, experiment.shelf, experiment.as_json, experiment.shares, shelf.as_json)


def stop_experiment(database: Database, name: str, keep: str | None = None) -> None:
    """With `keep`, that variant becomes the shelf, and its model version the active one. It is safe to repeat."""
    with database.write_in_turn() as connection:
        stored = store.get_experiment(connection, name)
        if keep not in (None, stored.kept):
            _keep(connection, stored, str(keep))
        store.mark_stopped(connection, stored.key, keep or stored.kept)


def delete_experiment(database: Database, name: str) -> None:
    """With its results. Its lists still count in the shelf's report."""
    with database.write_in_turn() as connection:
        stored = store.get_experiment(connection, name)
        if stored.stopped_at is None:
            raise ConflictError(f"The experiment {name!r} is running: stop it first")
        store.delete_experiment(connection, stored.key)


def _keep(connection: sa.Connection, stored: store.StoredExperiment, keep: str) -> None:
    variants = Experiment.model_validate_json(stored.definition).variants
    if flaw := unknown_name("variant", [keep], variants):
        raise InvalidInputError(f"keep: {flaw}")
    if stored.kept is not None:
        raise ConflictError(f"keep: {stored.kept!r} was kept already; change the shelf itself")
    if (running := store.running_on(connection, stored.shelf)) not in (None, stored.name):
        raise ConflictError(f"keep: the experiment {running!r} is running on {stored.shelf!r} now")
    shelf = variant_of(variants[keep], definitions.get_definition(connection, stored.shelf), stored.shelf_at_start)
    definitions.write_definition(connection, stored.shelf, shelf.as_json)
    if (version := variants[keep].model) is not None:
        versions.activate(connection, version)


def _shelf_of(connection: sa.Connection, experiment: Experiment) -> Shelf:
    try:
        return stored_shelf(connection, experiment.shelf)
    except NotFoundError as error:
        raise InvalidInputError(str(error).replace("name:", "shelf:", 1)) from None


def _check_variants(live: LiveModel, experiment: Experiment, shelf: Shelf) -> None:
    """As a shelf is checked when it is saved, but only in what the variant replaces: the rest is serving already."""
    catalogue = live.catalogue()
    for name, variant in experiment.variants.items():
        try:
            kind = variant.applied_to(shelf).kind
            check_shelf(live.database, variant.applied_to(Shelf(kind=kind)), catalogue)
        except ValidationError as error:
            raise InvalidInputError(f"variants.{name}.{describe_invalid(error.errors())}") from None
        except InvalidInputError as error:
            raise InvalidInputError(f"variants.{name}.{error}") from None


def _check_versions(connection: sa.Connection, experiment: Experiment) -> None:
    stored = sorted(each["version"] for each in versions.list_versions(connection))
    for name, variant in experiment.variants.items():
        if variant.model not in (None, *stored):
            cause = f"there is no model version {variant.model}; the stored ones are {json.dumps(stored)}"
            raise InvalidInputError(f"variants.{name}.model: {cause}")
