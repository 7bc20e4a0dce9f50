"""The file, its footer and the parts of its columns."""

import struct
from typing import NamedTuple
from zlib import crc32

import pyarrow as pa
import pyarrow.parquet as pq

from .chunks import TYPES, Chunk, Model, Page, read_labels, read_model
from .fields import Bits, Bytes, ceil_div, unsqueeze
from .values import GROUP_ROWS, follow, read_bounds, read_group, read_runs, to_array

MARK = b"WALK"


class WalkPart(NamedTuple):
    labels: list[object]
    models: list[Model]
    chunks: list[Chunk]
    counts: list[int] | None
    presence: list[list[int]] | None


class ParquetPart(NamedTuple):
    group_rows: list[int]
    file: pq.ParquetFile


class DependentPart(NamedTuple):
    labels: list[object]
    parent: int
    map: bytes
    exceptions: list[bytes | None]
    counts: list[int] | None
    presence: list[list[int]] | None


class Zones(NamedTuple):
    """A part of runs or of numbers: the rows of each zone as words or bytes, and its bounds."""

    rows: list[list[int | bytes | None]]
    bounds: list[tuple[int, object, object]]


class Column(NamedTuple):
    walk: WalkPart | None
    dependent: DependentPart | None
    runs: Zones | None
    numbers: Zones | None
    parquet: ParquetPart | None


def read_flatbuffer_schema(schema: bytes) -> pa.Schema:
    """pyarrow reads a schema only inside an IPC `Message`, so this puts one in front."""
    root = struct.pack("<I", 16)
    vtable = struct.pack("<6H", 10, 12, 8, 10, 4, 0)
    # The header's offset counts from its own field, which ends 8 bytes before the schema.
    header = 12 + int.from_bytes(schema[:4], "little")
    version_5, schema_header = 4, 1
    table = struct.pack("<iIHB5x", 12, header, version_5, schema_header)
    message = root + vtable + table + schema + bytes(-len(schema) % 8)
    return pa.ipc.read_schema(pa.py_buffer(struct.pack("<ii", -1, len(message)) + message))


def read_schema(fields: Bytes) -> pa.Schema:
    def read_short_field() -> pa.Field:
        name = fields.string().decode()
        number, nullable = divmod(fields.byte(), 2)
        return pa.field(name, list(TYPES.values())[number], bool(nullable))

    if flatbuffer := fields.string():
        return read_flatbuffer_schema(flatbuffer)
    return pa.schema(fields.list_of(read_short_field))


class File:
    def __init__(self, data: bytes) -> None:
        self.data = data
        length, version, self.checksum = struct.unpack("<3I", data[-16:-4])
        assert (data[:4], data[-4:]) == (MARK, MARK) and version in (1, 2)
        # The ranges of bytes whose checksums have been checked.
        self.checked: list[range] = []
        self.footer = unsqueeze(self.check(len(data) - 16 - length, length + 8, self.checksum)[:-8])
        self.rows = self.footer.varint()
        self.schema = read_schema(self.footer)
        self.sort_order = self.footer.list_of(self.footer.varint)
        self.log_keys = self.footer.varint() if version >= 2 else 0
        self.entities = self.footer.varint() if self.log_keys else None
        self.replaces = self.footer.list_of(self.read_replaced) if version >= 2 else []
        self.columns = [self.read_column(field.type) for field in self.schema]
        assert self.footer.done()

    def check(self, offset: int, length: int, checksum: int) -> bytes:
        found = self.data[offset : offset + length]
        assert crc32(found) == checksum
        self.checked.append(range(offset, offset + length))
        return found

    def read_replaced(self) -> tuple[str, int, int]:
        return self.footer.string().decode(), self.footer.varint(), self.footer.u32()

    def read_location(self, length: int) -> bytes:
        return self.check(self.footer.varint(), length, self.footer.u32())

    def read_page(self) -> bytes:
        return self.read_location(self.footer.varint())

    def read_optional_page(self) -> bytes | None:
        pages = self.footer.list_of(self.read_page)
        assert len(pages) <= 1
        return pages[0] if pages else None

    def read_column(self, column_type: pa.DataType) -> Column:
        parts = self.footer.byte()
        value_type = column_type.value_type if pa.types.is_dictionary(column_type) else column_type
        return Column(
            self.read_walk_part(value_type) if parts & 1 else None,
            self.read_dependent_part(value_type) if parts & 4 else None,
            self.read_runs_part(value_type) if parts & 8 else None,
            self.read_numbers_part(value_type) if parts & 16 else None,
            self.read_parquet_part() if parts & 2 else None,
        )

    def values(self, number: int) -> list[object]:
        """All rows of a column."""
        (walk, dependent, runs, numbers, parquet), values = self.columns[number], []
        value_type = getattr(self.schema[number].type, "value_type", self.schema[number].type)
        if walk:
            values += [walk.labels[key] for chunk in walk.chunks for key in chunk.decode()]
        if dependent:
            chunks = self.columns[dependent.parent].walk.chunks
            for chunk, exceptions in zip(chunks, dependent.exceptions, strict=False):
                keys = follow(chunk.decode(), dependent.map, exceptions)
                values += [dependent.labels[key] for key in keys]
        for part in filter(None, [runs, numbers]):
            values += to_array([row for zone in part.rows for row in zone], value_type).to_pylist()
        return values + (parquet.file.read()[0].to_pylist() if parquet else [])

    def read_dependent_part(self, value_type: pa.DataType) -> DependentPart:
        states, labels = self.footer.varint(), read_labels(self.read_page(), value_type)
        assert len(labels) == states
        parent, mapping = self.footer.varint(), self.read_page()
        exceptions = self.footer.list_of(self.read_optional_page)
        tallies = self.read_tallies(states, len(exceptions))
        return DependentPart(labels, parent, mapping, exceptions, *tallies)

    def read_runs_part(self, value_type: pa.DataType) -> Zones:
        step = (self.footer.varint() + 2**63) % 2**64 - 2**63

        def read_chunk() -> list[int | bytes | None]:
            rows = self.footer.varint()
            values = read_runs(self.read_page(), self.read_page(), step, value_type)
            assert len(values) == rows
            return values

        return Zones(self.footer.list_of(read_chunk), read_bounds(self.read_page(), value_type))

    def read_numbers_part(self, value_type: pa.DataType) -> Zones:
        groups = []
        for _ in range(self.footer.varint()):
            rows, bins = self.footer.varint(), self.read_page()
            for start in range(0, rows, GROUP_ROWS):
                count = min(GROUP_ROWS, rows - start)
                groups.append(read_group(bins, self.read_page(), count, value_type))
        return Zones(groups, read_bounds(self.read_page(), value_type))

    def read_walk_part(self, value_type: pa.DataType) -> WalkPart:
        footer = self.footer
        states = footer.varint()
        labels = read_labels(self.read_page(), value_type)
        assert len(labels) == states
        models = footer.list_of(lambda: read_model(footer.byte(), self.read_page()))
        chunks = footer.list_of(lambda: self.read_chunk(models))
        return WalkPart(labels, models, chunks, *self.read_tallies(states, len(chunks)))

    def read_tallies(
        self, states: int, chunks: int
    ) -> tuple[list[int] | None, list[list[int]] | None]:
        counts, presence = self.read_optional_page(), self.read_optional_page()
        return (
            None if counts is None else read_counts(Bytes(counts), states),
            None if presence is None else read_presence(Bits(presence), chunks),
        )

    def read_chunk(self, models: list[Model]) -> Chunk:
        rows, model, milestone_bits, block_bits, _ = (self.footer.varint() for _ in range(5))
        split = ceil_div(milestone_bits, 8)
        data = self.read_location(split + ceil_div(block_bits, 8))
        milestones, blocks = Page(data[:split], milestone_bits), Page(data[split:], block_bits)
        return Chunk(rows, models[model], milestones, blocks)

    def read_parquet_part(self) -> ParquetPart:
        group_rows = self.footer.list_of(self.footer.varint)
        data = b"".join(self.footer.list_of(self.read_page))
        index = unsqueeze(self.read_page()).rest()
        return ParquetPart(group_rows, pq.ParquetFile(pa.BufferReader(data + index)))


def read_counts(page: Bytes, states: int) -> list[int]:
    counts = [page.varint() for _ in range(states)]
    assert page.done()
    return counts


def read_presence(page: Bits, chunks: int) -> list[list[int]]:
    presence = [page.set(page.gamma()) for _ in range(chunks)]
    assert page.left() < 8
    return presence
