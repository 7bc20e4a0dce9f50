"""The Arrow extension type `walkstore.walk`."""

import json
import struct
from collections.abc import Iterator
from typing import Any
from zlib import crc32

import pyarrow as pa

from .chunks import TYPES, Chunk, Model, Page, read_labels, read_model
from .fields import Bytes, ceil_div

INLINE_BYTES = 64


def read_walks(field: pa.Field, storage: pa.ChunkedArray) -> list[list[object] | None]:
    """The rows of each walk in a column."""
    metadata = json.loads(field.metadata[b"ARROW:extension:metadata"])
    assert metadata["version"] == 1
    return [walk and read_walk(walk, metadata["value_type"]) for walk in storage.to_pylist()]


def read_walk(walk: dict[str, Any], value_type: str) -> list[object]:
    shared = Bytes(walk["model"])
    checksum = shared.u32()
    assert checksum == crc32(walk["model"][4:])
    assert shared.string().decode() == value_type
    labels = read_labels(shared.string(), TYPES[value_type])
    models = shared.list_of(lambda: read_model(shared.byte(), shared.string()))
    assert shared.done()

    index, pages = Bytes(walk["index"]), iter(walk["pages"])
    keys = []
    while not index.done():
        keys += read_chunk(index, pages, models, checksum).decode()
    assert len(keys) == walk["length"] and next(pages, None) is None
    return [labels[key] for key in keys]


def read_chunk(index: Bytes, pages: Iterator[bytes], models: list[Model], seed: int) -> Chunk:
    rows, model, checksum = index.varint(), index.varint(), index.u32()
    milestones, blocks = read_page(index, pages), read_page(index, pages)
    numbers = struct.pack("<4Q", rows, model, milestones.bits, blocks.bits)
    assert checksum == crc32(numbers + milestones.data + blocks.data, seed)
    return Chunk(rows, models[model], milestones, blocks)


def read_page(index: Bytes, pages: Iterator[bytes]) -> Page:
    bits = index.varint()
    size = ceil_div(bits, 8)
    data = index.take(size) if size <= INLINE_BYTES else next(pages)
    assert len(data) == size
    return Page(data, bits)
