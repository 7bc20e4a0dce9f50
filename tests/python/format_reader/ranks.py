"""Counts the walks on a graph, and finds them by their rank."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise, product
from math import prod
from typing import NamedTuple, TypeVar

from .fields import Graph, ceil_div

T = TypeVar("T")


def locate(rank: int, sizes: Iterable[tuple[T, int]]) -> tuple[T, int]:
    """Lays ranges of these sizes end to end: which holds `rank`, and how far into it."""
    for item, size in sizes:
        if rank < size:
            return item, rank
        rank -= size
    raise AssertionError("the rank is past the last range")


class Shape(NamedTuple):
    steps: int
    leaf_steps: int
    arity: int


class Walks:
    """A walk is given as the vertices after its first."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.vertices = graph, range(len(graph))
        self.counts = [[[int(x == y) for y in self.vertices] for x in self.vertices]]
        self.tuples = cache(self._tuples)

    def between(self, x: int, y: int, steps: int) -> int:
        while len(self.counts) <= steps:
            last = self.counts[-1]
            self.counts.append(
                [[sum(last[w][v] for w in out) for v in self.vertices] for out in self.graph]
            )
        return self.counts[steps][x][y]

    def out_of(self, x: int, steps: int) -> int:
        return sum(self.between(x, y, steps) for y in self.vertices)

    def lexicographic(self, x: int, y: int | None, steps: int, rank: int) -> list[int]:
        """Among the walks from `x` to `y`, or to anywhere."""
        walk = []
        for left in reversed(range(steps)):
            sizes = (
                (v, self.out_of(v, left) if y is None else self.between(v, y, left))
                for v in self.graph[x]
            )
            x, rank = locate(rank, sizes)
            walk.append(x)
        return walk

    def unrank(self, x: int, y: int, shape: Shape, rank: int) -> list[int]:
        leaves = ceil_div(shape.steps, shape.leaf_steps)
        if leaves == 1:
            return self.lexicographic(x, y, shape.steps, rank)
        parts = min(leaves, shape.arity)
        starts = [i * leaves // parts * shape.leaf_steps for i in range(parts)]
        lengths = tuple(end - start for start, end in pairwise([*starts, shape.steps]))
        stops, rank = locate(rank, self.tuples(x, y, lengths))
        walk: list[int] = []
        for i in reversed(range(parts)):
            rank, part = divmod(rank, self.between(stops[i], stops[i + 1], lengths[i]))
            walk[:0] = self.unrank(stops[i], stops[i + 1], shape._replace(steps=lengths[i]), part)
        return walk

    def _tuples(self, x: int, y: int, lengths: tuple[int, ...]) -> list[tuple[list[int], int]]:
        """Each choice of the parts' ends with the number of walks through it, in rank order."""
        choices = [[x, *inner, y] for inner in product(self.vertices, repeat=len(lengths) - 1)]
        found = [(stops, prod(map(self.between, stops, stops[1:], lengths))) for stops in choices]
        # The sort is stable, so ties stay in lexicographic order.
        return found if len(lengths) == 2 else sorted(found, key=lambda choice: choice[1])
