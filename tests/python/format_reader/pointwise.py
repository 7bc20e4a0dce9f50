"""The point-wise code."""

from functools import cache
from itertools import pairwise
from operator import mul
from typing import NamedTuple

from .fields import Bits, ceil_div, ceil_lg
from .ranks import locate
from .succinct import dpt, offsets

TREE_STEPS = 256
# By first vertex, and then by last.
Matrix = list[list[int]]


class Subtrees(NamedTuple):
    """What all subtrees of one size and cost share."""

    cost: int
    memory_bits: int
    # The page's `K`.
    spills: Matrix
    grain: int
    # Each class's left child, right child and units.
    classes: list[tuple["Subtrees", "Subtrees", Matrix]]


def class_units(left: Subtrees, right: Subtrees, grain: int) -> Matrix:
    """Nearly all the time goes here, so it rounds up with a shift and not with `ceil_div`."""
    bits, columns = left.memory_bits + right.memory_bits, list(zip(*right.spills, strict=True))
    return [
        [-(-sum(map(mul, row, column)) << bits >> grain) for column in columns]
        for row in left.spills
    ]


def parent(cost: int, children: list[tuple[Subtrees, Subtrees]]) -> Subtrees:
    grain = max(0, max(left.memory_bits + right.memory_bits for left, right in children) - 16)
    classes = [(left, right, class_units(left, right, grain)) for left, right in children]
    rows = zip(*(units for _, _, units in classes), strict=True)
    totals = [[sum(label) for label in zip(*row, strict=True)] for row in rows]
    h = max(0, max(map(max, totals)).bit_length() - 28)
    spills = [[ceil_div(total, 2**h) for total in row] for row in totals]
    return Subtrees(cost, grain + h, spills, grain, classes)


def unrank(tree: Subtrees, x: int, y: int, number: int) -> list[int]:
    """The vertices after `x`."""
    assert number >> tree.memory_bits < tree.spills[x][y]
    if not tree.classes:
        return [y]
    sizes = (((left, right), units[x][y] << tree.grain) for left, right, units in tree.classes)
    (left, right), number = locate(number, sizes)
    pair, memory = divmod(number, 2 ** (left.memory_bits + right.memory_bits))
    pairs = (spills * right.spills[v][y] for v, spills in enumerate(left.spills[x]))
    middle, pair = locate(pair, enumerate(pairs))
    left_spill, right_spill = divmod(pair, right.spills[middle][y])
    left_memory, right_memory = divmod(memory, 2**right.memory_bits)
    return [
        *unrank(left, x, middle, (left_spill << left.memory_bits) + left_memory),
        *unrank(right, middle, y, (right_spill << right.memory_bits) + right_memory),
    ]


class Pointwise:
    def __init__(self, model: Bits) -> None:
        self.graph, self.q = model.graph(), model.gamma() + 1
        costs = {v: ceil_lg(len(out) ** self.q) for v, out in enumerate(self.graph) if out}
        self.costs = {v: cost - min(costs.values()) for v, cost in costs.items()}
        self.subtrees = cache(self._subtrees)

    def _subtrees(self, steps: int, cost: int) -> Subtrees | None:
        """None if no walk of that many steps has that cost."""
        if steps == 1:
            edges = [
                [int(y in out and self.costs[x] == cost) for y in range(len(self.graph))]
                for x, out in enumerate(self.graph)
            ]
            found = Subtrees(cost, 0, edges, 0, [])
        else:
            halves = [self.subtrees(steps // 2, part) for part in range(cost + 1)]
            children = [(a, b) for a, b in zip(halves, reversed(halves), strict=True) if a and b]
            if not children:
                return None
            found = parent(cost, children)
        return found if any(map(any, found.spills)) else None

    def decode(self, rows: int, milestones: Bits, blocks: Bits) -> list[int]:
        full, over = divmod(rows - 1, TREE_STEPS)
        smaller = [2**bit for bit in reversed(range(8)) if over >> bit & 1]
        sizes = [TREE_STEPS] * full + smaller
        least, spread = milestones.gamma(), milestones.gamma()
        smaller_costs = [milestones.gamma() for _ in smaller]
        ends, _ = dpt(milestones, len(self.graph), len(sizes) + 1)
        above, _ = dpt(milestones, spread + 1, full)
        costs = [least + each for each in above] + smaller_costs

        keys = ends[:1]
        for i, (start, end) in enumerate(pairwise(offsets(blocks, len(sizes) + 1))):
            tree = self.subtrees(sizes[i], costs[i])
            assert tree and blocks.at == start
            keys += unrank(tree, ends[i], ends[i + 1], blocks.bits(end - start))
        return keys
