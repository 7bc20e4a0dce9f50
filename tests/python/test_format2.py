"""The frozen files of format 2, through the reader that was written from docs/format.md."""

from pathlib import Path

import pyarrow as pa
import pytest
from format_reader import File

import walkstore

FROZEN = Path(__file__).parents[1] / "format2"
each_file = pytest.mark.parametrize("path", sorted(FROZEN.rglob("*.walk")), ids=lambda p: p.name)


@each_file
def test_every_storage_holds_the_rows(path):
    file, table = File(path.read_bytes()), walkstore.open(path).to_arrow()
    assert file.schema.equals(table.schema, check_metadata=True)
    for column, expected in enumerate(table.columns):
        # NaN is unequal to itself, but prints the same.
        assert repr(file.values(column)) == repr(expected.to_pylist())
    covered = sorted(offset for checked in set(file.checked) for offset in checked)
    assert covered == list(range(4, len(file.data) - 8))


@each_file
def test_bounds_and_logs_are_those_of_the_rows(path):
    file = File(path.read_bytes())
    for field, column in zip(file.schema, file.columns, strict=True):
        for zones, bounds in filter(None, [column.runs, column.numbers]):
            for zone, found in zip(zones, bounds, strict=True):
                known = (
                    [] if pa.types.is_floating(field.type) else [v for v in zone if v is not None]
                )
                assert found == (
                    zone.count(None),
                    min(known, default=None),
                    max(known, default=None),
                )
    if file.log_keys:
        assert file.entities == len(set(file.values(file.sort_order[0])))
