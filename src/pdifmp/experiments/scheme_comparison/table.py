"""The table of a comparison of schemes, which holds one path by each scheme at each step."""

from collections.abc import Sequence
from pathlib import Path

from pdifmp.common import storage
from pdifmp.experiments.panels import Columns


def summarise(settings: object, sample: Columns, states: Sequence[Path]) -> Columns:
    """Return the states of path 0, which the first shard holds."""
    return storage.columns_of(storage.read(states[0])[0])
