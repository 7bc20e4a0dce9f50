"""The phrase code."""

from typing import NamedTuple

from .fields import Bits, ceil_div, ceil_lg
from .succinct import dpt, offsets


class Edge(NamedTuple):
    start: int
    end: int
    keys: list[int]


class Huffman:
    def __init__(self, lengths: dict[int, int]) -> None:
        """Takes the length of each symbol that has a code."""
        self.symbols: dict[tuple[int, int], int] = {}
        self.longest = max(lengths.values())
        used = 0
        for length, symbol in sorted((length, symbol) for symbol, length in lengths.items()):
            self.symbols[length, used >> self.longest - length] = symbol
            used += 1 << self.longest - length
        assert used == 1 << self.longest, "the code is complete"

    def read(self, page: Bits) -> int:
        length = code = 0
        while (length, code) not in self.symbols:
            length, code = length + 1, 2 * code + page.bits(1)
        return self.symbols[length, code]


class Phrase:
    def __init__(self, model: Bits) -> None:
        self.states, further = model.gamma() + 1, model.gamma()
        self.keys = [*range(self.states), *(model.below(self.states) for _ in range(further))]
        self.vertices = hub = len(self.keys)
        self.edges: list[Edge] = []
        self.leaving: list[list[Edge]] = [[] for _ in range(hub + 1)]

        self.add([Edge(v, hub, []) for v in range(hub)])
        self.add([Edge(hub, v, [self.keys[v]]) for v in range(hub)])
        self.add([Edge(v, w, [self.keys[w]]) for v in range(hub) for w in model.set(hub)])
        for _ in range(model.gamma()):
            self.add(self.read_generation(model))

        lengths = [model.bits(3) for _ in range(model.gamma() + 1)]
        coded = {symbol: length for symbol, length in enumerate(lengths) if length}
        # No length symbol has a code if no vertex has several edges.
        symbols = Huffman(coded or {0: 0})
        self.codes = [read_code(model, symbols, len(edges)) for edges in self.leaving]

    def add(self, edges: list[Edge]) -> None:
        self.edges += edges
        for edge in edges:
            self.leaving[edge.start].append(edge)

    def read_generation(self, model: Bits) -> list[Edge]:
        joined = []
        for number in model.set(len(self.edges) - self.vertices):
            first = self.edges[self.vertices + number]
            seconds = self.leaving[first.end][1:]
            for position in model.filled_set(len(seconds)):
                second = seconds[position]
                joined.append(Edge(first.start, second.end, first.keys + second.keys))
        assert all(len(edge.keys) <= 255 for edge in joined)
        return joined

    def decode(self, rows: int, milestones: Bits, blocks: Bits) -> list[int]:
        block_rows, rounded = blocks.bits(13) + 1, blocks.bits(1)
        count = ceil_div(rows, block_rows)
        firsts, _ = dpt(
            milestones, 2 ** ceil_lg(self.vertices) if rounded else self.vertices, count
        )
        keys: list[int] = []
        for vertex, offset in zip(firsts, offsets(blocks, count), strict=True):
            assert blocks.at == offset
            keys += self.read_block(blocks, vertex, min(block_rows, rows - len(keys)))
        return keys

    def read_block(self, page: Bits, vertex: int, rows: int) -> list[int]:
        keys = [self.keys[vertex]]
        while len(keys) < rows:
            edge = self.leaving[vertex][self.codes[vertex].read(page)]
            keys += edge.keys
            vertex = edge.end
        # The last edge may emit more rows than the block has room for.
        return keys[:rows]


def read_code(model: Bits, length_symbols: Huffman, edges: int) -> Huffman:
    if edges == 1:
        return Huffman({0: 0})
    longest = model.gamma()
    symbols = [length_symbols.read(model) for _ in range(edges)]
    return Huffman({edge: longest + 1 - k for edge, k in enumerate(symbols) if k})
