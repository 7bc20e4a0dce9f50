"""The newest commit of a directory."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from .container import read_schema
from .fields import Bytes

T = TypeVar("T")
Bounds = tuple[int | None, tuple[bytes, bytes] | None]


class Entry(NamedTuple):
    path: str
    size: int
    arrived: int
    sorts_as: str | None
    rows: int
    checksum: int
    bounds: dict[int, Bounds]


class Commit:
    def __init__(self, number: int, data: bytes) -> None:
        assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
        self.number = number
        self.fields = fields = Bytes(data[:-4])
        assert (fields.take(4), fields.u32()) == (b"WLKC", 1)
        self.stamp, self.next_part, self.next_merged = (fields.varint() for _ in range(3))
        self.period = self.optional(lambda: ["day", "month", "year"][fields.varint()])
        self.declaration = self.optional(lambda: (read_schema(fields), self.texts(), self.texts()))
        self.schemas = fields.list_of(lambda: read_schema(fields))
        self.files = fields.list_of(self.read_entry)
        self.removed = fields.list_of(
            lambda: (self.text(), fields.varint(), self.text(), fields.u32())
        )
        self.writes = fields.list_of(self.read_write)
        self.recent_ids = self.texts()
        self.older_ids = self.optional(lambda: (fields.varint(), fields.varint()))
        self.history = fields.list_of(self.read_change)
        assert fields.done()

    def optional(self, read: Callable[[], T]) -> T | None:
        return next(iter(self.fields.list_of(read)), None)

    def text(self) -> str:
        return self.fields.string().decode()

    def texts(self) -> list[str]:
        return self.fields.list_of(self.text)

    def read_entry(self) -> Entry:
        fields = self.fields
        path, size, _tag = self.text(), fields.varint(), self.text()
        arrived, _stored, sorts_as = fields.varint(), fields.varint(), self.optional(self.text)
        schema, rows, checksum = self.schemas[fields.varint()], fields.varint(), fields.u32()
        fields.list_of(fields.varint)
        for _ in range(1 + len(schema)):
            fields.varint()
        bounds = dict(fields.list_of(lambda: (fields.varint(), self.read_bounds())))
        return Entry(path, size, arrived, sorts_as, rows, checksum, bounds)

    def read_bounds(self) -> Bounds:
        fields = self.fields
        nulls = self.optional(fields.varint)
        return nulls, self.optional(lambda: (fields.string(), fields.string()))

    def read_write(self) -> list[tuple[str, int, int]]:
        _id, _is_revoked = self.fields.varint(), self.fields.varint()
        return self.fields.list_of(lambda: (self.text(), self.fields.varint(), self.fields.u32()))

    def read_change(self) -> tuple[list[int], str | None, list[int]]:
        about = [self.fields.varint() for _ in range(3)]
        return about, self.optional(self.text), [self.fields.varint() for _ in range(4)]


def read_commit(directory: Path) -> Commit | None:
    newest = max(directory.glob("_commits/*.commit"), default=None)
    return None if newest is None else Commit(int(newest.stem), newest.read_bytes())
