import multiprocessing
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import walkstore


def test_a_table_is_what_was_written(table, log):
    assert (table.schema, table.num_rows, len(table)) == (log.schema, len(log), len(log))
    assert table.to_arrow() == log
    assert table.to_arrow(["state", "id"]) == log.select(["state", "id"])


def test_other_libraries_stream_it_more_than_once(table, log):
    query = "SELECT state, count(*), sum(id) FROM {} GROUP BY 1 ORDER BY 1"
    for _ in range(2):
        assert pa.RecordBatchReader.from_stream(table).read_all() == log
        assert pl.DataFrame(table).equals(pl.from_arrow(log))
        found = duckdb.from_arrow(table).query("t", query.format("t")).fetchall()
        assert found == duckdb.from_arrow(log).query("t", query.format("t")).fetchall()


@pytest.mark.parametrize("form", [list, tuple, iter, np.array, pa.array, pl.Series])
def test_take_accepts_rows_in_any_form(table, log, form):
    rows = [29_999, 0, 11_000, 10_999, 0, -2]
    expected = log.take([row % len(log) for row in rows])
    assert table.take(form(rows)) == expected
    assert table.take(form(rows), columns=["state"]) == expected.select(["state"])
    assert table.column("state").take(form(rows)) == expected["state"].combine_chunks()


def test_take_of_nothing(table, log):
    assert table.take([]) == log.slice(0, 0)
    assert table.take([1, 2], columns=[]).shape == (2, 0)


@pytest.mark.parametrize("name", ["state", "id"])
def test_a_column_behaves_as_a_list(table, log, name):
    rng, column, values = random.Random(1), table.column(name), log[name].to_pylist()
    assert (column.name, column.type, list(column)) == (name, log[name].type, values)
    assert pa.chunked_array(column) == log[name]

    def bound():
        return rng.choice([None, rng.randint(-40_000, 40_000), rng.randint(-3, 3)])

    for _ in range(25):
        part, expected = column, values
        for _ in range(2):
            cut = slice(bound(), bound(), rng.choice([None, None, -70, 300, sys.maxsize]))
            part, expected = part[cut], expected[cut]
        assert isinstance(part, walkstore.Column)
        assert (len(part), part.to_pylist()) == (len(expected), expected)
        for row in [0, -1, len(expected) // 2] if expected else []:
            assert part[row] == expected[row]


def test_labels_are_pythons_own_values(tmp_path):
    values = {"flag": [True, None], "big": [2**64 - 1, 0], "bytes": [b"\xff", b""]}
    schema = pa.schema({"flag": pa.bool_(), "big": pa.uint64(), "bytes": pa.binary()})
    walkstore.write(pa.table(values, schema), tmp_path / "t.walk", columns=list(values))
    table = walkstore.open(tmp_path / "t.walk")
    for name, expected in values.items():
        assert repr([table.column(name)[row] for row in (0, 1)]) == repr(expected)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda table: table.column("stat"), KeyError, '"state"'),
        (lambda table: table.take([0], ["stat"]), KeyError, '"state"'),
        (lambda table: table.take([30_000]), IndexError, "30000"),
        (lambda table: table.take(np.array([2**63], "uint64")), IndexError, "30000"),
        (lambda table: table.take([True]), TypeError, "integers"),
        (lambda table: table.take([1, None]), TypeError, "integers"),
        (lambda table: table.column("state")[-30_001], IndexError, "-30001"),
        (lambda table: table.column("state")[5:8][3], IndexError, "3 rows"),
        (lambda table: table.column("state")[1.0], TypeError, "float"),
    ],
)
def test_bad_arguments_are_ordinary_exceptions(table, call, error, message):
    with pytest.raises(error, match=message):
        call(table)


def test_bad_files_are_ordinary_exceptions(log_file, tmp_path):
    path = tmp_path / "bad.walk"
    with pytest.raises(FileNotFoundError, match=r"bad\.walk"):
        walkstore.open(path)
    with pytest.raises(ValueError, match=r"no \.walk files"):
        walkstore.open(tmp_path)
    contents = bytearray(log_file.read_bytes())
    path.write_bytes(contents[:-1])
    with pytest.raises(ValueError, match=r"bad\.walk"):
        walkstore.open(path)
    contents[len(contents) // 2] ^= 1
    path.write_bytes(contents)
    for read in [walkstore.Table.to_arrow, pa.table]:
        with pytest.raises(ValueError, match=r"bad\.walk.*checksum"):
            read(walkstore.open(path))


def test_a_table_keeps_the_rows_that_it_was_opened_with(log, log_directory, tmp_path, monkeypatch):
    shutil.copytree(log_directory, tmp_path / "log")
    monkeypatch.chdir(tmp_path)
    table = walkstore.open("log")
    walkstore.write(log, "log/0.walk")
    monkeypatch.chdir(log_directory)
    assert table.to_arrow() == log


def test_directories_name_partition_columns(log, tmp_path):
    for day in ["1", "2"]:
        (tmp_path / f"day={day}").mkdir()
        walkstore.write(log.slice(0, 2), tmp_path / f"day={day}" / "log.walk")
    rows = walkstore.open(tmp_path).take([3, 0], ["day", "id"]).to_pydict()
    assert rows == {"day": ["2", "1"], "id": [1, 0]}


def test_threads_share_a_table(table, log):
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda row: table.take([row]), range(0, len(log), 1000))
    assert pa.concat_tables(found) == log.take(list(range(0, len(log), 1000)))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_process_reads_and_writes(log, log_file, tmp_path):
    table, path = walkstore.open(log_file), tmp_path / "copy.walk"
    child = multiprocessing.get_context("fork").Process(target=walkstore.write, args=(table, path))
    child.start()
    child.join(120)
    child.kill()
    assert walkstore.open(path).to_arrow() == table.to_arrow() == log


@pytest.mark.parametrize("kind", [pa.float64(), pa.timestamp("s"), pa.decimal128(30, 2)], ids=str)
def test_a_row_of_a_column_that_determines_another_is_its_value(kind, tmp_path):
    states = random.Random(1).choices(range(40), k=5000)
    values = pa.array([state * state * 1001 for state in states]).cast(kind)
    kinds = [f"k{state % 7}" for state in states]
    walkstore.write(pa.table({"value": values, "kind": kinds}), tmp_path / "t.walk")
    column = walkstore.open(tmp_path / "t.walk").column("value")
    assert [column[0], column[-1]] == [values[0].as_py(), values[-1].as_py()]
