"""Labels, models and chunks, which files and the extension type share."""

from functools import cache
from typing import NamedTuple

import pyarrow as pa

from .counted import Counted
from .fields import Bits, Bytes, unsqueeze
from .phrase import Phrase
from .pointwise import Pointwise
from .regular import Regular

Model = Phrase | Counted | Pointwise | Regular
STRINGS = [pa.string(), pa.large_string(), pa.string_view()]
BINARIES = [pa.binary(), pa.large_binary(), pa.binary_view()]
# In the order of the short schema, and by the names that arrow-rs prints.
TYPES = {
    "Boolean": pa.bool_(),
    **{f"Int{bits}": pa.type_for_alias(f"int{bits}") for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": pa.type_for_alias(f"uint{bits}") for bits in (8, 16, 32, 64)},
    "Float32": pa.float32(),
    "Float64": pa.float64(),
    "Date32": pa.date32(),
    **dict(zip(["Utf8", "LargeUtf8", "Utf8View"], STRINGS, strict=True)),
    **dict(zip(["Binary", "LargeBinary", "BinaryView"], BINARIES, strict=True)),
}


def read_labels(data: bytes, value_type: pa.DataType) -> list[object]:
    """Each key's value."""
    source = unsqueeze(data)
    count, null = source.varint(), source.varint() - 1
    if value_type in STRINGS:
        labels = [label.decode() for label in source.rest().split(b"\xff")[:-1]]
    elif value_type in BINARIES:
        labels = [source.take(length) for length in [source.varint() for _ in range(count)]]
    else:
        labels = read_fixed_width(source, count, value_type)
    assert source.done() and len(labels) == count
    return [None if key == null else label for key, label in enumerate(labels)]


def read_fixed_width(source: Bytes, count: int, value_type: pa.DataType) -> list[object]:
    if value_type == pa.bool_():
        return [bool(byte) for byte in source.take(count)]
    planes = source.take(count * value_type.byte_width)
    values = b"".join(planes[key::count] for key in range(count))
    return pa.Array.from_buffers(value_type, count, [None, pa.py_buffer(values)]).to_pylist()


# Point-wise tables are slow to build, and several files have the same model.
@cache
def read_model(code: int, data: bytes) -> Model:
    page = Bits(data)
    model = (Phrase, Counted, Pointwise, Regular)[code](page)
    assert page.left() < 8
    return model


class Page(NamedTuple):
    data: bytes
    bits: int


class Chunk(NamedTuple):
    rows: int
    model: Model
    milestones: Page
    blocks: Page

    def decode(self) -> list[int]:
        milestones, blocks = Bits(*self.milestones), Bits(*self.blocks)
        keys = self.model.decode(self.rows, milestones, blocks)
        assert (len(keys), milestones.left(), blocks.left()) == (self.rows, 0, 0)
        return keys
