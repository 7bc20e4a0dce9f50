"""The regular code."""

from typing import NamedTuple

from .fields import Bits, ceil_div, ceil_lg
from .succinct import dpt, offsets


class Entry(NamedTuple):
    keys: list[int]
    next: int


class Regular:
    def __init__(self, model: Bits) -> None:
        states, self.width = model.gamma() + 1, model.bits(4) + 1
        owners, size = model.set(states), 2**self.width
        count = len(owners) + 1
        table_of = {state: table for table, state in enumerate(owners)}
        singles = [Entry([key], table_of.get(key, count - 1)) for key in range(states)]
        hubs = []
        if owners:
            self.tables = [
                [Entry([], count), *(singles[key] for key in model.set(states))]
                for _ in range(count)
            ]
            hubs = [singles[first : first + size] for first in range(0, states, size)]
            if len(hubs) > 1:
                hubs.insert(0, [Entry([], count + 1 + hub) for hub in range(len(hubs))])
        else:
            self.tables = [singles]
        for _ in range(model.gamma()):
            joined = [self.read_joined(model, table) for table in self.tables]
            self.tables = [old + new for old, new in zip(self.tables, joined, strict=True)]
        self.tables += hubs
        self.hubs = len(hubs)
        assert all(len(table) <= size for table in self.tables)

    def read_joined(self, model: Bits, table: list[Entry]) -> list[Entry]:
        joined, code = [], 0
        for _ in range(model.gamma()):
            code += model.gamma()
            seconds = self.tables[table[code].next]
            second = seconds[model.bits(ceil_lg(len(seconds)))]
            joined.append(Entry(table[code].keys + second.keys, second.next))
        assert all(len(entry.keys) <= 127 for entry in joined)
        return joined

    def decode(self, rows: int, milestones: Bits, blocks: Bits) -> list[int]:
        block_rows, skip_bits = blocks.bits(13) + 1, blocks.bits(3)
        count = ceil_div(rows, block_rows)
        symbols, _ = dpt(milestones, 2 ** (ceil_lg(len(self.tables)) + skip_bits), count)
        starts, first = offsets(blocks, count), blocks.at
        keys: list[int] = []
        for symbol, start in zip(symbols, starts, strict=True):
            table, skip = divmod(symbol, 2**skip_bits)
            blocks.at = first + (start - first) * self.width
            wanted, found = skip + min(block_rows, rows - len(keys)), list[int]()
            while len(found) < wanted:
                own, table = self.tables[table][blocks.bits(self.width)]
                found += own
            keys += found[skip:wanted]
        return keys
