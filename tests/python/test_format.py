"""The frozen files of format 1, through a reader that was written from docs/format.md."""

from collections import Counter
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path

import pyarrow as pa
import pytest
from format_reader import File, read_walks

import walkstore

FROZEN = Path(__file__).parents[1] / "format1"
each_file = pytest.mark.parametrize("name", sorted(path.name for path in FROZEN.glob("*.walk")))


@cache
def both(name):
    """The file by the page, and its table by the library."""
    return File((FROZEN / name).read_bytes()), walkstore.open(FROZEN / name).to_arrow()


def walk_parts(name):
    """Each walk part, with the rows that it should hold in each of its chunks."""
    file, table = both(name)
    for (part, *_), values in zip(file.columns, table.columns, strict=True):
        if part:
            starts = accumulate((chunk.rows for chunk in part.chunks), initial=0)
            yield part, [values[start:end] for start, end in pairwise(starts)]


def tally(values):
    if pa.types.is_integer(values.type):  # long.walk has too many rows to count in Python.
        return Counter({each["values"]: each["counts"] for each in values.value_counts().tolist()})
    return Counter(values.to_pylist())


def log(rows, states):
    """The walk of that name in tests/it/frozen/format1.rs."""
    state, seed = 0, 1
    for _ in range(rows):
        yield None if state == 4 else f"s{state}"
        seed = (seed * 1_103_515_245 + 12_345) % 2**32
        jump, choice = divmod(seed >> 16 & 0x7FFF, 64)
        state = (state if choice < 24 else state + 1 if choice < 63 else jump) % states


@each_file
def test_the_footer_describes_the_table(name):
    file, table = both(name)
    assert file.rows == table.num_rows
    assert file.schema.equals(table.schema, check_metadata=True)
    assert file.sort_order == ([0] if name == "described.walk" else [])
    for walk, *_, parquet in file.columns:
        walk_rows = sum(chunk.rows for chunk in walk.chunks) if walk else 0
        assert walk_rows + (sum(parquet.group_rows) if parquet else 0) == file.rows


@each_file
def test_every_byte_is_under_one_checksum(name):
    file, _ = both(name)
    covered = sorted(offset for checked in file.checked for offset in checked)
    # That leaves the two marks and the footer's own checksum.
    assert covered == list(range(4, len(file.data) - 8))


@each_file
def test_first_and_last_chunks_hold_the_rows(name):
    for part, expected in walk_parts(name):
        for number in {0, len(expected) - 1} if expected else ():
            found = [part.labels[key] for key in part.chunks[number].decode()]
            assert found == expected[number].to_pylist()


@each_file
def test_counts_and_presence_match_the_rows(name):
    for part, expected in walk_parts(name):
        tallies = [tally(values) for values in expected]
        if part.counts is not None:
            counts = Counter(dict(zip(part.labels, part.counts, strict=True)))
            assert counts == sum(tallies, Counter())
        if part.presence is not None:
            present = [{part.labels[key] for key in keys} for keys in part.presence]
            assert present == [set(each) for each in tallies]


@each_file
def test_parquet_parts_hold_the_last_rows(name):
    file, table = both(name)
    for number, (*_, part) in enumerate(file.columns):
        if not part:
            continue
        groups = [part.file.metadata.row_group(i) for i in range(part.file.num_row_groups)]
        assert [group.num_rows for group in groups] == part.group_rows
        found = part.file.read()
        assert (found.column_names, found.num_rows) == (["values"], sum(part.group_rows))
        if found.field(0).type == table.field(number).type:
            expected = table.column(number)[file.rows - found.num_rows :]
            # NaN is unequal to itself, but prints the same.
            assert found[0] == expected or repr(found[0].to_pylist()) == repr(expected.to_pylist())


@pytest.mark.parametrize("name", ["walks.arrows", "walks.walk"])
def test_the_extension_type_holds_its_walks(name):
    if name == "walks.arrows":
        table = pa.ipc.open_stream((FROZEN / name).read_bytes()).read_all()
        field, storage = table.field(0), table[0]
    else:
        file, _ = both(name)
        field, storage = file.schema[0], file.columns[0].parquet.file.read()[0]
    metadata = b'{"version":1,"value_type":"Utf8"}'
    assert field.metadata[b"ARROW:extension:name"] == b"walkstore.walk"
    assert field.metadata[b"ARROW:extension:metadata"] == metadata
    assert field.type.field("length").metadata[b"walkstore.walk"] == metadata
    rows = list(log(3000, 9))
    assert read_walks(field, storage) == [rows, rows, rows, rows[5:25], [], None]
