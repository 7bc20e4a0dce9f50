"""The counted code."""

from itertools import pairwise
from math import gcd
from typing import NamedTuple

from .fields import Bits, Graph, ceil_div, digits
from .ranks import Shape, Walks, locate
from .succinct import dpt

UNBLOCKED, PLAIN, BUNDLED, STEERED = range(4)


def distances(graph: Graph, start: int) -> dict[int, int]:
    """To each vertex that `start` reaches."""
    found, queue = {start: 0}, [start]
    for v in queue:
        for w in graph[v]:
            if w not in found:
                found[w] = found[v] + 1
                queue.append(w)
    return found


def strong_components(graph: Graph) -> list[tuple[int, ...]]:
    reach = [distances(graph, v) for v in range(len(graph))]
    return sorted({tuple(sorted(w for w in reach[v] if v in reach[w])) for v in range(len(graph))})


class Component:
    def __init__(self, whole: Graph, keys: tuple[int, ...]) -> None:
        self.keys = keys
        self.exits = {w for v in keys for w in whole[v]} - set(keys)
        self.graph = [[keys.index(w) for w in whole[v] if w in keys] for v in keys]
        self.edges = [(v, w) for v, out in enumerate(self.graph) for w in out]
        self.distance = distances(self.graph, 0)
        self.period = gcd(*(self.distance[v] + 1 - self.distance[w] for v, w in self.edges)) or 1

    def members(self, of_class: int) -> list[int]:
        return sorted(v for v, far in self.distance.items() if (far - of_class) % self.period == 0)


def read_shape(model: Bits) -> Shape:
    return Shape(model.bits(10) + 1, model.bits(3) + 1, model.bits(3) + 1)


class Forced:
    """A component without choices, whose classes have one vertex each."""

    def __init__(self, component: Component) -> None:
        self.component = component

    def decode(self, steps: int, first_class: int, _milestones: Bits, _blocks: Bits) -> list[int]:
        cycle = [self.component.members(c)[0] for c in range(self.component.period)]
        return [cycle[(first_class + row) % len(cycle)] for row in range(steps + 1)]


class Milestone(NamedTuple):
    vertex: int
    incoming: int
    outgoing: int


class Milestones:
    """The symbols for a class of vertices, with `t` groups in and `s` groups out."""

    def __init__(self, members: list[int], t: list[int], s: list[int]) -> None:
        self.s, self.sizes = s, {x: t[x] * s[x] for x in members}
        self.alphabet = sum(self.sizes.values())

    def __getitem__(self, symbol: int) -> Milestone:
        x, groups = locate(symbol, self.sizes.items())
        return Milestone(x, *divmod(groups, self.s[x]))


class Ranked:
    """The unblocked, plain and bundled designs."""

    def __init__(self, component: Component, kind: int, model: Bits) -> None:
        self.component, self.kind = component, kind
        self.walks = Walks(component.graph)
        vertices = self.walks.vertices
        self.backwards = Walks([[v for v, w in component.edges if w == x] for x in vertices])
        self.shape = Shape(1, 1, 2) if kind == UNBLOCKED else read_shape(model)
        self.block_steps = self.shape.steps * (2 if kind == BUNDLED else 1)
        groups = [model.bits(25) + 1 if kind == BUNDLED else 1 for _ in range(2 * len(vertices))]
        self.t, self.s = groups[::2], groups[1::2]

    def decode(self, steps: int, first_class: int, milestones: Bits, blocks: Bits) -> list[int]:
        count, over = divmod(steps, self.block_steps)
        head, tail = over // 2, over - over // 2
        members = self.component.members(first_class + head)
        heads = [self.backwards.out_of(x, head) for x in self.walks.vertices]
        tails = [self.walks.out_of(x, tail) for x in self.walks.vertices]
        first = Milestones(members, heads, self.s if count else tails)
        inner = Milestones(members, self.t, self.s)
        last = Milestones(members, self.t, tails)

        symbols, extra = dpt(milestones, inner.alphabet, max(0, count - 1), first.alphabet)
        stones = [first[extra], *(inner[symbol] for symbol in symbols)]
        alphabet = max(self.symbols(x, y) for x in members for y in members)
        symbols, extra = dpt(blocks, alphabet, count, last.alphabet if count else 1)
        if count:
            stones.append(last[extra])

        start, end = stones[0], stones[-1]
        walk = self.backwards.lexicographic(start.vertex, None, head, start.incoming)[::-1]
        walk.append(start.vertex)
        for (before, after), symbol in zip(pairwise(stones), symbols, strict=True):
            walk += self.block(before, after, symbol)
        return walk + self.walks.lexicographic(end.vertex, None, tail, end.outgoing)

    def halves(self, x: int, middle: int, y: int) -> tuple[int, int]:
        """How many symbols each half of a bundled block has."""
        return (
            ceil_div(self.walks.between(x, middle, self.shape.steps), self.s[x]),
            ceil_div(self.walks.between(middle, y, self.shape.steps), self.t[y]),
        )

    def middles(self, x: int, y: int) -> dict[int, int]:
        halves = {middle: self.halves(x, middle, y) for middle in self.walks.vertices}
        return {middle: left * right for middle, (left, right) in halves.items()}

    def symbols(self, x: int, y: int) -> int:
        if self.kind == BUNDLED:
            return sum(self.middles(x, y).values())
        return self.walks.between(x, y, self.shape.steps)

    def block(self, before: Milestone, after: Milestone, symbol: int) -> list[int]:
        x, y = before.vertex, after.vertex
        if self.kind != BUNDLED:
            return self.walks.unrank(x, y, self.shape, symbol)
        middle, pair = locate(symbol, self.middles(x, y).items())
        left, right = divmod(pair, self.halves(x, middle, y)[1])
        return [
            *self.walks.unrank(x, middle, self.shape, left * self.s[x] + before.outgoing),
            *self.walks.unrank(middle, y, self.shape, right * self.t[y] + after.incoming),
        ]


class Steered:
    def __init__(self, component: Component, model: Bits) -> None:
        self.component, self.walks = component, Walks(component.graph)
        self.shape = read_shape(model)
        self.words, self.word_steps = model.bits(4) + 1, model.bits(6) + 1

    def decode(self, steps: int, first_class: int, milestones: Bits, blocks: Bits) -> list[int]:
        free, closing = self.words * self.word_steps, self.shape.steps
        count = steps // (free + closing)
        choices = iter(self.read_digits(blocks, steps - count * closing))
        vertices = self.walks.vertices
        most = {y: max(self.walks.between(x, y, closing) for x in vertices) for y in vertices}
        symbols, first = dpt(milestones, sum(most.values()), count, len(vertices))

        walk = [first]
        for symbol in symbols:
            for _ in range(free):
                walk.append(self.component.graph[walk[-1]][next(choices)])
            end, rank = locate(symbol, most.items())
            walk += self.walks.unrank(walk[-1], end, self.shape, rank)
        for choice in choices:
            walk.append(self.component.graph[walk[-1]][choice])
        return walk

    def read_digits(self, page: Bits, count: int) -> list[int]:
        d = len(self.component.graph[0])
        whole, over = divmod(count, self.word_steps)
        words, extra = dpt(page, d**self.word_steps, whole, d**over)
        found = [digit for word in words for digit in digits(word, d, self.word_steps)]
        return found + digits(extra, d, over)


def read_design(model: Bits, component: Component) -> Forced | Ranked | Steered:
    if len(component.edges) <= len(component.keys):
        return Forced(component)
    kind = model.bits(2)
    return Steered(component, model) if kind == STEERED else Ranked(component, kind, model)


class Counted:
    def __init__(self, model: Bits) -> None:
        graph = model.graph()
        self.components = [Component(graph, keys) for keys in strong_components(graph)]
        self.designs = [read_design(model, component) for component in self.components]

    def read_segments(self, page: Bits, left: int) -> list[tuple[int, int, int]]:
        """The component, rows and first class of each."""
        segments = []
        candidates = list(range(len(self.components)))
        while left:
            number = candidates[page.below(len(candidates))]
            component = self.components[number]
            if not component.edges:
                rows = 1
            elif not component.exits:
                rows = left
            else:
                rows = page.below(left) + 1
            segments.append((number, rows, page.below(component.period)))
            left -= rows
            candidates = [n for n, c in enumerate(self.components) if component.exits & set(c.keys)]
        return segments

    def decode(self, rows: int, milestones: Bits, blocks: Bits) -> list[int]:
        keys = []
        for number, length, first_class in self.read_segments(milestones, rows):
            walk = self.designs[number].decode(length - 1, first_class, milestones, blocks)
            keys += [self.components[number].keys[vertex] for vertex in walk]
        return keys
