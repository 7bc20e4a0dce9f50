"""The frozen files of format 2, through the reader that was written from docs/format.md."""

from collections import Counter
from functools import cache
from pathlib import Path

import pyarrow as pa
import pytest
from format_reader import File, read_directory, read_walks
from format_reader.regular import Regular

import walkstore

FROZEN = Path(__file__).parents[1] / "format2"
each_file = pytest.mark.parametrize(
    "name", sorted(str(path.relative_to(FROZEN)) for path in FROZEN.rglob("*.walk"))
)


@cache
def read(name):
    return File((FROZEN / name).read_bytes())


@each_file
def test_every_storage_holds_the_rows(name):
    file, table = read(name), walkstore.open(FROZEN / name).to_arrow()
    assert file.schema.equals(table.schema, check_metadata=True)
    for column, expected in enumerate(table.columns):
        # parts.walk has many long columns that are only there to make it wide.
        if expected.null_count < 100_000:
            assert file.values(column) == expected.to_pylist()
    covered = sorted(offset for checked in set(file.checked) for offset in checked)
    assert covered == list(range(4, len(file.data) - 8))


@each_file
def test_bounds_counts_and_logs_are_those_of_the_rows(name):
    file = read(name)
    for number, (field, column) in enumerate(zip(file.schema, file.columns, strict=True)):
        for zones, bounds in filter(None, [column.runs, column.numbers]):
            for zone, found in zip(zones, bounds, strict=True):
                known = set() if pa.types.is_floating(field.type) else set(zone) - {None}
                least, greatest = min(known, default=None), max(known, default=None)
                assert found == (zone.count(None), least, greatest)
        if (part := column.dependent) and part.counts:
            rows = file.values(number)[: sum(part.counts)]
            assert Counter(dict(zip(part.labels, part.counts, strict=True))) == Counter(rows)
    if file.log_keys:
        assert file.entities == len(set(file.values(file.sort_order[0])))
    keys = [[(value is None, value) for value in file.values(key)] for key in file.sort_order]
    rows = list(zip(*keys, strict=True))
    assert rows == sorted(rows)


def test_the_files_have_each_shape_of_regular_model():
    models = [model for walk, *_ in read("regular.walk").columns for model in walk.models]
    assert all(isinstance(model, Regular) for model in models)
    assert {min(model.hubs, 2) for model in models} == {0, 1, 2}


@pytest.mark.parametrize(("name", "files"), [("log", 4), ("compacted", 3)])
def test_a_directory_holds_each_row_once(name, files):
    found, table = read_directory(FROZEN / name), walkstore.open(FROZEN / name).to_arrow()
    assert len(found) == files
    for column in range(3):
        assert [row for file in found for row in file.values(column)] == table[column].to_pylist()


def test_the_extension_type_holds_a_regular_walk():
    table = pa.ipc.open_stream((FROZEN / "walks.arrows").read_bytes()).read_all()
    expected = walkstore.sql("SELECT walk_to_list(w) FROM t", t=table).read_all()[0][0]
    assert read_walks(table.field(0), table[0]) == [expected.as_py()] and len(expected) == 3000
