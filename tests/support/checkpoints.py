"""A checkpoint that stops the run it serves."""

import copy

from tanspec._runtime.checkpoints import Checkpoint


class Interrupted(Checkpoint):
    """Keeps its records in memory, and stops the run after every `patience` new ones."""

    active = True

    def __init__(self, patience):
        self.records, self.saves, self.patience = {}, 0, patience

    def due(self):
        return True

    def load(self, key):
        return self.records.get(key)

    def save(self, key, record):
        self.records[key] = copy.deepcopy(record)
        self.saves += 1
        if self.saves % self.patience == 0:
            raise KeyboardInterrupt
