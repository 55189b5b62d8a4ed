"""The model versions that running experiments serve beside the active one."""

from __future__ import annotations

from mmfa.serving.live import LiveModel
from mmfa.store.database import Database, read_state
from mmfa.store.shelves.experiments import versions_in_use


class PinnedModels:
    """Each worker holds its own copy of each, for as long as an experiment names it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._models: dict[int, LiveModel] = {}

    def get(self, version: int) -> LiveModel:
        return self._models.get(version) or self._models.setdefault(version, LiveModel(self._database, version=version))

    def look_ahead(self) -> None:
        """Load the versions that are wanted, so that no request waits for one, and let go of the others."""
        with self._database.read() as connection:
            wanted = versions_in_use(connection) - {read_state(connection)[1]}
        for version in set(self._models) - wanted:
            del self._models[version]
        for version in wanted:
            self.get(version).current()
