"""Long formulas as data: a list of operations on rows, which one small loop carries out.

LLVM's time grows faster than the code that it is given. A tape costs it nothing, and as an
operation covers many lanes, it runs at about half the speed. It rounds as printed code does.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdifmp.compiler import graph
from pdifmp.compiler.graph import INTEGER, REAL, TRUTH, Node
from pdifmp.compiler.instructions import Function, Printer, type_of

_GIVEN = ("lanewise", "scalar", "lane", "element")  # leaves that only printed code can read
Operation = tuple[Any, ...]  # op, kind, detail, and the kinds of its arguments
_COPY = "copy", INTEGER, None, INTEGER


def is_given(one: Node) -> bool:
    return one.op in _GIVEN or (one.op == "row" and bool(one.args))


class Player:
    """Records tapes for lanes of one width, and prints the function that plays them."""

    def __init__(self, width: int, stride: int, allocate: Callable[[int], int]) -> None:
        self.width, self.stride, self.name = width, stride, f"play{width}"
        self._allocate = allocate
        self._operations: dict[Operation, int] = {}
        self._spare: list[int] = []  # rows that hold nothing between statements

    def record(
        self, targets: Sequence[int], values: Sequence[Node], mask: Node
    ) -> tuple[np.ndarray, dict[Node, int]]:
        """A tape that sets rows where the mask holds, and the rows that it expects filled."""
        order = graph.walk([mask, *values], stop=is_given)
        last_use = {arg: k for k, one in enumerate(order) for arg in one.args}
        last_use |= dict.fromkeys([mask, *values], len(order))
        free, written, words = list(self._spare), set(targets), []
        outputs = set(values)

        def take() -> int:
            if not free:
                self._spare.append(self._allocate(1))
                return self._spare[-1]
            return free.pop()

        def add(operation: Operation, *rows: int) -> None:
            words.append(self._operations.setdefault(operation, len(self._operations)))
            words.extend([row * self.stride for row in rows])

        given = {one: take() for one in order if is_given(one)}
        rows = dict(given)
        for k, one in enumerate(order):
            if one in given:
                continue
            if one.op == "row":
                rows[one] = one.detail
                if one in outputs and one.detail in written:  # as in a swap
                    rows[one] = take()
                    add(_COPY, rows[one], one.detail)
                continue
            args = [rows[arg] for arg in one.args]
            done = [arg for arg in dict.fromkeys(one.args) if last_use[arg] == k]
            free.extend([rows[arg] for arg in done if arg.op != "row" or arg in given])
            rows[one] = take()
            if one.op == "dot":
                add(("dot", REAL, None), rows[one])
                words.append(len(args))
                words.extend(np.column_stack([one.detail, np.multiply(args, self.stride)]).flat)
            elif one.op in ("constant", "datum"):
                add((one.op, INTEGER, None), rows[one])
                words.extend(divmod(one.detail, 2**32)[::-1])
            else:
                add((one.op, one.kind, one.detail, *(x.kind for x in one.args)), rows[one], *args)
        for row, value in zip(targets, values, strict=True):
            if mask is graph.TRUE:
                add(_COPY, row, rows[value])
            else:
                add(("where", REAL, None, TRUTH, REAL, REAL), row, rows[mask], rows[value], row)
        return np.array([*words, 2**32 - 1], np.uint32), given

    def function(self, declarations: dict[str, str]) -> Function:
        out = Function(f"internal void @{self.name}(ptr %tape, ptr %rows, ptr %data)", declarations)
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
            target = out.element("%rows", word())
            out.store(target, self._case(out, operation, word), operation[1], self.width, None)
            out.do(f"br label %{head}")
        out.do("end:\nret void")
        return out

    def _case(self, out: Function, operation: Operation, word: Callable[..., str]) -> str:
        (op, kind, detail, *kinds), width = operation, self.width
        if op == "dot":
            return self._dot(out, word)
        if op in ("constant", "datum"):
            bits = word("i64")
            bits = bits if op == "constant" else out.load(out.element("%data", bits), INTEGER, 1)
            return out.spread(bits, INTEGER, width)
        values = [out.load(out.element("%rows", word()), one, width) for one in kinds]
        if op == "copy":
            return values[0]
        args = tuple(graph.node("lanewise", one, (), k) for k, one in enumerate(kinds))
        printer = Printer(out, width, lambda leaf, _: values[leaf.detail], None)
        return printer.value(graph.node(op, kind, args, detail))

    def _dot(self, out: Function, word: Callable[..., str]) -> str:
        vector = type_of(REAL, self.width)
        total, left = out.slot(vector), out.slot("i64")
        out.do(f"store {vector} zeroinitializer, ptr {total}\nstore i64 {word()}, ptr {left}")
        head = out.label()
        count = out.get(f"load i64, ptr {left}")
        with out.branch(out.get(f"icmp ne i64 {count}, 0"), back=head):
            out.do(f"store i64 {out.get(f'sub i64 {count}, 1')}, ptr {left}")
            factor = out.spread(out.load(out.element("%data", word()), REAL, 1), REAL, self.width)
            value = out.load(out.element("%rows", word()), REAL, self.width)
            values = factor, value, out.get(f"load {vector}, ptr {total}")
            term = graph.fma(*(graph.node("lanewise", REAL, (), k) for k in range(3)))
            printer = Printer(out, self.width, lambda leaf, _: values[leaf.detail], None)
            out.do(f"store {vector} {printer.value(term)}, ptr {total}")
        return out.get(f"load {vector}, ptr {total}")
