"""The syntax tree. Its kinds are the rule names of grammar/bltl.lark."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from bltl.syntax.source import Span


@dataclass(frozen=True, eq=False)
class Node:
    """A token has the kind `token` and its plain spelling; an absent optional part is `absent`."""

    kind: str
    span: Span
    children: tuple[Node, ...] = ()
    text: str = ""

    def __getitem__(self, index: int) -> Node:
        return self.children[index]

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in the order of the text."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.children)

    @property
    def present(self) -> bool:
        return self.kind != "absent"
