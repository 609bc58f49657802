"""The short descriptions that a model or a result shows in a terminal and in a notebook."""

import html
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

MOST = 8  # the most items that a list shows


class Summary(NamedTuple):
    """A title with labelled rows, as one line of text or as an HTML table."""

    title: str
    rows: dict[str, str]

    def __str__(self) -> str:
        return f"<{self.title}: {'; '.join(f'{k} {x}' for k, x in self.rows.items() if x)}>"

    def html(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = [
            f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
            for name, text in self.rows.items()
            if text
        ]
        return f"<b>{html.escape(self.title)}</b><table>{''.join(rows)}</table>"


def listed(items: Iterable[str]) -> str:
    """Join the first few items with commas, and say how many there are if some are left out."""
    items = list(items)
    return ", ".join(items[:MOST]) + (f", … ({len(items):,} in all)" if len(items) > MOST else "")


def parameter(name: str, value: float | np.ndarray) -> str:
    """Describe a parameter by its value, or by its shape if it is an array."""
    return f"{name} of shape {np.shape(value)}" if np.ndim(value) else f"{name} = {value:g}"


def mean(values: np.ndarray) -> str:
    """Describe a sample by its mean and the mean's standard error."""
    if len(values) == 1:
        return f"{values[0]:.5g}"
    error = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():.5g} ± {error:.2g} (mean ± standard error)"
