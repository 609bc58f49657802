"""Long formulas as tapes: lists of operations on rows, which a small interpreter carries out.

A formula is usually printed, which means that it is written out as LLVM IR. But LLVM's compile time
grows faster than the length of that code, which rules it out for a model with thousands of
components. A tape is only data to LLVM. Each of its operations covers many lanes, which spreads the
interpreter's overhead, so it runs at about half the speed of printed code, and rounds just alike.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.codegen.instructions import FunctionText, Printer, type_of
from pdifmp.compiler.graph import REAL, TRUTH, Node
from pdifmp.compiler.operations import Op

_GIVEN = (Op.LANEWISE, Op.SCALAR, Op.LANE, Op.ELEMENT)  # leaves that only printed code can read
_SHARED = (Op.CONSTANT, Op.DATUM)
_COPY = None  # the operation that copies a value
Operation = tuple[Any, ...]  # op, dtype, detail, and the dtype and source of each argument


def is_given(one: Node) -> bool:
    """Return whether printed code must put a node's value into a row before a tape can use it."""
    return one.op in _GIVEN or (one.op == Op.ROW and bool(one.args))


class Player:
    """A recorder of tapes for one number of lanes, which also prints their interpreter."""

    def __init__(self, width: int, stride: int, allocate: Callable[[int], int]) -> None:
        self.width, self.stride, self.name = width, stride, f"play{width}"
        self._allocate = allocate
        self._operations: dict[Operation, int] = {}
        self._spare: list[int] = []  # rows that hold nothing between statements
        self._free: list[int] = []  # those of them that the present tape does not need now
        self._words: list[int] = []
        self._vectors: dict[Node, int] = {}  # where on the present tape each one's places are

    def record(
        self, targets: Sequence[int], values: Sequence[Node], mask: Node
    ) -> tuple[np.ndarray, dict[Node, int]]:
        """Return a tape that sets rows where the mask holds, and the rows to fill first.

        A row for an intermediate value is used again as soon as that value is no longer needed.
        """
        order = graph.walk([mask, *values], stop=is_given)
        # For each node, the position in that order at which it is read for the last time.
        last_use = {arg: k for k, one in enumerate(order) for arg in one.args}
        last_use |= dict.fromkeys([mask, *values], len(order))
        for one in [x for x in order if x.op == Op.VECTOR]:  # its entries last as long as it does
            last_use |= {x: max(last_use[x], last_use[one]) for x in one.args}
        self._free, self._words, self._vectors = list(self._spare), [], {}
        # `rows` says where each node's value is. Printed code fills those that are `given`.
        rows = {one: self._take() for one in order if is_given(one)}
        given = dict(rows)
        # A result may go straight to its home, its target row, once the old value there is read.
        read_until = {x.detail: last_use[x] for x in order if x.op == Op.ROW and x not in given}
        homes, outputs = dict(zip(values, targets, strict=True)), set(targets)

        for k, one in enumerate(order):
            if one in given or one.op in _SHARED:
                continue
            if one.op == Op.ROW:
                rows[one] = one.detail
                if one in homes and one.detail in outputs:  # as in a swap
                    rows[one] = self._take()
                    self._add(_COPY, one, rows[one], [one], {one: one.detail})
                continue
            if one.op == Op.VECTOR:
                self._add_vector(one, rows)
                continue
            args = one.args[0].args if one.op == Op.DOT and last_use[one.args[0]] == k else one.args
            done = [x for x in dict.fromkeys(args) if last_use[x] == k and x in rows]
            self._free.extend([rows[x] for x in done if x.op != Op.ROW or x in given])
            # Straight into its target, unless the old value there is still needed.
            direct = mask is graph.TRUE and one in homes and read_until.get(homes[one], 0) <= k
            rows[one] = homes[one] if direct else self._take()
            self._add(one.op, one, rows[one], one.args, rows)
        # Move the results that are not yet at home, and keep the old values outside the mask.
        for row, value in zip(targets, values, strict=True):
            if mask is not graph.TRUE:
                old = graph.node(Op.ROW, value.dtype, (), row)
                self._add(
                    Op.WHERE,
                    value,
                    row,
                    [mask, value, old],
                    ChainMap({old: row} if old is not value else {}, rows),
                )
            elif rows.get(value) != row:
                self._add(_COPY, value, row, [value], rows)
        return np.array([*self._words, 2**32 - 1], np.uint32), given

    def _take(self) -> int:
        """Return a row that is free for an intermediate value."""
        if not self._free:
            self._spare.append(self._allocate(1))
            return self._spare[-1]
        return self._free.pop()

    def _add_vector(self, vector: Node, rows: Mapping[Node, int]) -> None:
        """List the places of a vector's entries on the tape, for the products that use it."""
        places = [rows[x] if x in rows else self._allocate(1) for x in vector.args]
        for x, place in zip(vector.args, places, strict=True):
            if x not in rows:
                self._add(_COPY, x, place, [x], rows)
        self._words += [self._number_of((Op.VECTOR, REAL, None)), len(places)]
        self._vectors[vector] = len(self._words)
        self._words += [place * self.stride for place in places]

    def _number_of(self, operation: Operation) -> int:
        return self._operations.setdefault(operation, len(self._operations))

    def _add(
        self, op: Op | None, like: Node, row: int, args: Sequence[Node], rows: Mapping[Node, int]
    ) -> None:
        """Add one operation to the tape. Constants and data are read in place, and take no row."""
        if op == Op.DOT:
            operation: Operation = op, REAL, None
            words = [len(like.detail), like.detail.start, like.detail.step, self._vectors[args[0]]]
        else:
            sources = [(x.dtype, Op.ROW if x in rows else x.op) for x in args]
            operation = op, like.dtype, like.detail if op == Op.LIBRARY else None, *sources
            words = []
            for x in args:  # a constant takes two words: the low one, and then the high one
                words += [rows[x] * self.stride] if x in rows else divmod(x.detail, 2**32)[::-1]
        self._words += [self._number_of(operation), row * self.stride, *words]

    def function(self, declarations: dict[str, str]) -> FunctionText:
        """Return the interpreter, which has a case for each operation that the tapes use."""
        out = FunctionText(
            f"internal void @{self.name}(ptr %tape, ptr %rows, ptr %data)", declarations
        )
        position = out.slot("ptr")
        out.do(f"store ptr %tape, ptr {position}")

        def word(type_: str = "i32") -> str:
            here = out.get(f"load ptr, ptr {position}")
            out.do(f"store ptr {out.element(here, 1, type_)}, ptr {position}")
            value = out.get(f"load {type_}, ptr {here}, align 4")
            return value if type_ == "i64" else out.get(f"zext i32 {value} to i64")

        head = out.label()
        cases = " ".join(f"i64 {k}, label %case{k}" for k in self._operations.values())
        out.do(f"switch i64 {word()}, label %end [{cases}]")
        for operation, k in self._operations.items():
            out.do(f"case{k}:")
            if operation[0] == Op.VECTOR:  # skip its list
                length = word()
                here = out.get(f"load ptr, ptr {position}")
                out.do(f"store ptr {out.element(here, length, 'i32')}, ptr {position}")
            else:
                target = out.element("%rows", word())
                out.store(target, self._case(out, operation, word), operation[1], self.width, None)
            out.do(f"br label %{head}")
        out.do("end:\nret void")
        return out

    def _case(self, out: FunctionText, operation: Operation, word: Callable[..., str]) -> str:
        (op, dtype, detail, *sources), width = operation, self.width
        if op == Op.DOT:
            return self._dot(out, word)
        values = [self._operand(out, word, *source) for source in sources]
        args = tuple(graph.node(Op.LANEWISE, one, (), k) for k, (one, _) in enumerate(sources))
        printer = Printer(out, width, lambda leaf, _: values[leaf.detail], None)
        return values[0] if op is _COPY else printer.value(graph.node(op, dtype, args, detail))

    def _operand(self, out: FunctionText, word: Callable[..., str], dtype: str, source: str) -> str:
        if source == Op.ROW:
            return out.load(out.element("%rows", word()), dtype, self.width)
        bits = word("i64")
        if source == Op.DATUM:
            value = out.load(out.element("%data", bits), REAL, 1)
        else:
            value = out.get(
                f"{'trunc' if dtype == TRUTH else 'bitcast'} i64 {bits} to {type_of(dtype, 1)}"
            )
        return out.spread(value, dtype, self.width)

    def _dot(self, out: FunctionText, word: Callable[..., str]) -> str:
        vector = type_of(REAL, self.width)
        count, first, step, places = word(), word(), word(), out.element("%tape", word(), "i32")
        total, done = out.slot(vector), out.slot("i64")
        out.do(f"store {vector} zeroinitializer, ptr {total}\nstore i64 0, ptr {done}")
        head = out.label()
        k = out.get(f"load i64, ptr {done}")
        with out.branch(out.get(f"icmp ne i64 {k}, {count}"), back=head):
            out.do(f"store i64 {out.get(f'add i64 {k}, 1')}, ptr {done}")
            offset = out.get(f"add i64 {first}, {out.get(f'mul i64 {k}, {step}')}")
            factor = out.spread(out.load(out.element("%data", offset), REAL, 1), REAL, self.width)
            place = out.get(f"load i32, ptr {out.element(places, k, 'i32')}")
            row = out.element("%rows", out.get(f"zext i32 {place} to i64"))
            value = out.load(row, REAL, self.width)
            values = factor, value, out.get(f"load {vector}, ptr {total}")
            term = graph.fma(*(graph.node(Op.LANEWISE, REAL, (), k) for k in range(3)))
            printer = Printer(out, self.width, lambda leaf, _: values[leaf.detail], None)
            out.do(f"store {vector} {printer.value(term)}, ptr {total}")
        return out.get(f"load {vector}, ptr {total}")
