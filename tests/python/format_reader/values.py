"""Numbers, runs and dependent columns, and the lists of values that they are made of."""

from itertools import accumulate

import numpy as np
import pyarrow as pa
from pcodec import wrapped

from .chunks import BINARIES, STRINGS
from .fields import Bits, Bytes, unsqueeze

GROUP_ROWS, PAGE_VALUES = 16_384, 1024


def has_strings(value_type: pa.DataType) -> bool:
    return value_type in STRINGS + BINARIES or pa.types.is_fixed_size_binary(value_type)


def read_page(bins: bytes, page: bytes, count: int, value_type: pa.DataType) -> list[int]:
    """The words of one page."""
    floats = {pa.float32(): ("f32", np.float32, np.int32), pa.float64(): ("f64", float, np.int64)}
    name, number, word = floats.get(value_type, ("i64", np.int64, np.int64))
    assert bins[:2] == bytes([4, 1]) and bins[2] % 16 < 4
    file, header_bytes = wrapped.FileDecompressor.new(bins)
    chunk, _ = file.chunk_decompressor(bins[header_bytes:], name)
    numbers = np.zeros(count, number)
    chunk.read_page_into(page, count, numbers)
    return numbers.view(word).tolist()


def read_words(source: Bytes, count: int, value_type: pa.DataType) -> list[int]:
    return read_page(source.string(), source.string(), count, value_type) if count else []


def read_integers(source: Bytes) -> list[int]:
    return read_words(source, source.varint(), pa.int64())


def read_validity(source: Bytes, count: int) -> list[bool]:
    if not (stored := source.string()):
        return [True] * count
    bits = Bits(unsqueeze(stored).rest())
    return [bool(bits.bits(1)) for _ in range(count)]


def spread(words: list[int], validity: list[bool]) -> list[int | None]:
    valid = iter(words)
    return [next(valid) if is_valid else None for is_valid in validity]


def read_strings(source: Bytes) -> list[bytes]:
    count, stored, strings = source.varint(), unsqueeze(source.string()), [b""]
    shares, lengths = stored.take(count), [stored.varint() for _ in range(count)]
    for shared, length in zip(shares, lengths, strict=True):
        strings.append(strings[-1][:shared] + stored.take(length))
    assert stored.done()
    return strings[1:]


def read_list(source: Bytes, count: int, value_type: pa.DataType) -> list[int | bytes | None]:
    """Each value as its word or its bytes."""
    validity = read_validity(source, count)
    words = spread(read_words(source, sum(validity), value_type), validity)
    if not has_strings(value_type):
        return list(words)
    strings = read_strings(source)
    return [None if word is None else strings[word] for word in words]


def to_array(values: list[int | bytes | None], value_type: pa.DataType) -> pa.Array:
    if has_strings(value_type):
        return pa.array(values, pa.binary()).cast(value_type)
    if value_type == pa.bool_():
        return pa.array(values, pa.int64()).cast(value_type)
    width, offset = value_type.byte_width, 2**63 * (value_type == pa.uint64())
    words = [((word or 0) + offset) % 256**width for word in values]
    fixed = [
        None if v is None else w.to_bytes(width, "little")
        for v, w in zip(values, words, strict=True)
    ]
    return pa.array(fixed, pa.binary(width)).view(value_type)


def read_bounds(page: bytes, value_type: pa.DataType) -> list[tuple[int, object, object]]:
    """The NULLs, the least value and the greatest of each zone."""
    source = Bytes(page)
    nulls = read_integers(source)
    least, greatest = (read_list(source, len(nulls), value_type) for _ in range(2))
    assert source.done()
    return list(zip(nulls, least, greatest, strict=True))


def read_runs(
    lengths: bytes, firsts: bytes, step: int, value_type: pa.DataType
) -> list[int | bytes | None]:
    """The rows of one chunk."""
    counts = read_integers(Bytes(lengths))
    runs = zip(read_list(Bytes(firsts), len(counts), value_type), counts, strict=True)
    return [
        (first + step * row + 2**63) % 2**64 - 2**63 if isinstance(first, int) else first
        for first, count in runs
        for row in range(count)
    ]


def read_group(bins: bytes, group: bytes, rows: int, value_type: pa.DataType) -> list[int | None]:
    source, words = Bytes(group), []
    validity = read_validity(source, rows)
    for start in range(0, sum(validity), PAGE_VALUES):
        count = min(PAGE_VALUES, sum(validity) - start)
        words += read_page(bins, source.string(), count, value_type)
    assert source.done()
    return spread(words, validity)


def follow(parents: list[int], map_page: bytes, exceptions: bytes | None) -> list[int]:
    """The keys of one chunk of a dependent column, from those of its parent."""
    mapping = read_integers(Bytes(map_page))
    keys = [mapping[parent] if parent < len(mapping) else 0 for parent in parents]
    if exceptions is not None:
        source = Bytes(exceptions)
        ends = list(accumulate(gap + 1 for gap in read_integers(source)))
        assert len(ends) <= 512 * len(exceptions)
        for end, key in zip(ends, read_integers(source), strict=True):
            keys[end - 1] = key
    return keys
