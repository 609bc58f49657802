"""A loop within a formula, for an iteration whose length depends on the state.

To the graph around it, a loop is a call: it takes some numbers, and gives some back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.evaluation import evaluate, stacked
from pdifmp.compiler.graph import REAL, Node
from pdifmp.compiler.operations import Op


@dataclass(frozen=True)
class Loop:
    """The `detail` of a CALL node that repeats `body` while its first variable is positive.

    `body` has the next value of each variable. `symbols` are the variables, followed by all else
    that the body reads.
    """

    symbols: tuple[Node, ...]
    body: tuple[Node, ...]
    is_python = False

    def __repr__(self) -> str:
        return graph.digest([*self.symbols, *self.body])

    def on(self, inputs: Sequence[Node]) -> list[Node]:
        """Return the variables' last values, given the first value of each symbol."""
        call = graph.node(Op.CALL, REAL, (graph.TRUE, *inputs), self)
        return [graph.node(Op.RESULT, REAL, (call,), k) for k in range(len(self.body))]

    def evaluate(self, needed: Any, args: list[Any], data: np.ndarray) -> np.ndarray:
        """Run it with NumPy, and return a row for each symbol."""
        rows, count = stacked(args), len(self.body)
        while (goes_on := rows[0] > 0).any():
            values = evaluate(self.body, dict(zip(self.symbols, rows, strict=True)), data)
            rows[:count] = np.where(goes_on, stacked([values[x] for x in self.body]), rows[:count])
        return rows


def loops_in(nodes: Sequence[Node]) -> list[Node]:
    """Return those of the nodes that run a loop."""
    return [one for one in nodes if isinstance(one.detail, Loop)]
