"""The byte fields and bit fields that everything else is made of."""

from collections.abc import Callable
from typing import TypeVar

import pyarrow as pa

T = TypeVar("T")
# Each vertex's successors, in order.
Graph = list[list[int]]


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


def floor_lg(n: int) -> int:
    return n.bit_length() - 1


def ceil_lg(n: int) -> int:
    return (n - 1).bit_length()


def digits(number: int, base: int, count: int) -> list[int]:
    """Lowest first."""
    assert number < base**count
    return [number // base**place % base for place in range(count)]


class Bytes:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def done(self) -> bool:
        return self.at == len(self.data)

    def take(self, count: int) -> bytes:
        self.at += count
        assert self.at <= len(self.data)
        return self.data[self.at - count : self.at]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.at)

    def byte(self) -> int:
        return self.take(1)[0]

    def u32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def varint(self) -> int:
        byte = self.byte()
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def string(self) -> bytes:
        return self.take(self.varint())

    def list_of(self, read: Callable[[], T]) -> list[T]:
        return [read() for _ in range(self.varint())]


def unsqueeze(data: bytes) -> Bytes:
    source = Bytes(data)
    size, rest = source.varint(), source.rest()
    return Bytes(pa.decompress(rest, size, "zstd", asbytes=True) if size else rest)


class Bits:
    def __init__(self, data: bytes, length: int | None = None) -> None:
        self.data, self.at = data, 0
        self.length = 8 * len(data) if length is None else length

    def left(self) -> int:
        return self.length - self.at

    def bits(self, width: int) -> int:
        assert 0 <= width <= self.left()
        start, self.at = self.at, self.at + width
        covering = int.from_bytes(self.data[start // 8 : ceil_div(self.at, 8)], "little")
        return (covering >> start % 8) % 2**width

    def gamma(self) -> int:
        zeros = 0
        while not self.bits(1):
            zeros += 1
        return 2**zeros + self.bits(zeros) - 1

    def below(self, n: int) -> int:
        width = floor_lg(n)
        short = 2 ** (width + 1) - n
        x = self.bits(width)
        return x if x < short else 2 * x - short + self.bits(1)

    def members(self, count: int, low: int, high: int) -> list[int]:
        if count == 0:
            return []
        half = count // 2
        middle = low + half + self.below(high - low - count + 1)
        before = self.members(half, low, middle)
        return [*before, middle, *self.members(count - half - 1, middle + 1, high)]

    def set(self, n: int) -> list[int]:
        return self.members(self.gamma(), 0, n)

    def filled_set(self, n: int) -> list[int]:
        return self.members(self.gamma() + 1, 0, n)

    def graph(self) -> Graph:
        vertices = self.gamma() + 1
        return [self.set(vertices) for _ in range(vertices)]
