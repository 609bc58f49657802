"""Typing slips that YAML silently reads as something else. Only the raw text shows them."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

import yaml

from pdifmp.pipeline.config.errors import ConfigError


def nodes(root: yaml.Node | None) -> Iterator[yaml.Node]:
    """Yield each node of a YAML document once, in the order of the text."""
    pending, seen = [root], set()
    while pending:
        if (node := pending.pop()) is not None and id(node) not in seen:
            seen.add(id(node))
            yield node
            pending += reversed(_children(node))


def check(root: yaml.Node | None, text: str, origin: str) -> None:
    """Raise at the first decimal comma, repeated key, or number in base 8 or 60."""
    for node in nodes(root):
        if (
            slip := _decimal_comma(node, _children(node), text)
            or _repeated_key(node)
            or _odd_base(node)
        ):
            raise ConfigError(f"{origin}, line {slip[0].start_mark.line + 1}: {slip[1]}")


Slip = tuple[yaml.Node, str] | None


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _plain(node: yaml.Node, pattern: str) -> bool:
    """Return whether a node is an unquoted scalar that matches the pattern."""
    unquoted = isinstance(node, yaml.ScalarNode) and node.style is None
    return unquoted and bool(re.fullmatch(pattern, node.value))


def _decimal_comma(node: yaml.Node, children: list[yaml.Node], text: str) -> Slip:
    """Find a comma that is meant as a decimal point, as in [0,2, 0,7], [0,05] or {h: 0,1}.

    A list such as [1,2,5] shows no sign of that, and is three numbers.
    """
    pairs = list(pairwise(children))
    gaps = [text[left.end_mark.index : right.start_mark.index] for left, right in pairs]
    telling = isinstance(node, yaml.MappingNode) or any(re.match(r",\s", gap) for gap in gaps)
    for (left, right), gap in zip(pairs, gaps, strict=True):
        digits = _plain(left, r"[-+]?\d+") and _plain(right, r"\d+([eE][-+]?\d+)?(;.*)?")
        if gap == "," and digits and (telling or _plain(right, r"0\d.*|.*;.*")):
            return left, (
                f"{left.value},{right.value} looks like a decimal comma; write a decimal point, "
                "or put a space after every comma that separates two values"
            )
    return None


def _repeated_key(node: yaml.Node) -> Slip:
    if isinstance(node, yaml.MappingNode):
        keys = [unicodedata.normalize("NFKC", str(key.value)) for key, _ in node.value]
        for k, (key, _) in enumerate(node.value):
            if keys[k] in keys[:k]:
                return key, f"the key {key.value!r} is given twice; keep one"
    return None


def _odd_base(node: yaml.Node) -> Slip:
    """Find a number that YAML would read in base 8 or 60, such as 010 or 1:30."""
    if not node.tag.endswith(":str") and _plain(
        node, r"[-+]?(0[0-7]+|[1-9]\d*(:[0-5]?\d)+(\.\d*)?)"
    ):
        return node, (
            f"YAML reads {node.value} in base 8 or 60; "
            "write a plain decimal number, or put text in quotes"
        )
    return None
