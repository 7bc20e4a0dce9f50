import datetime
import os
import signal
import threading

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import walkstore


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.walk"


class OnlyABatch:
    def __init__(self, table):
        self.__arrow_c_array__ = table.combine_chunks().to_batches()[0].__arrow_c_array__


@pytest.mark.parametrize(
    "convert",
    [
        lambda log: log,
        lambda log: log.to_reader(max_chunksize=999),
        lambda log: pa.RecordBatchReader.from_batches(log.schema, iter(log.to_batches(7000))),
        OnlyABatch,
        pl.from_arrow,
        lambda log: log.to_pandas(),
        lambda log: duckdb.from_arrow(log).order("id"),
    ],
    ids=["table", "reader", "generator", "batch", "polars", "pandas", "duckdb"],
)
def test_every_library_writes_the_same_rows(log, path, convert):
    walkstore.write(convert(log), str(path))
    assert walkstore.open(path).to_arrow().to_pydict() == log.to_pydict()


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(
    "categories",
    [
        ["mid", "unused", "low", "high"],
        [30, -1, 10, 20],
        [0.5, 9.0, -1.5, 2.0],
        pd.to_datetime(["2024-03-01", "2020-01-01", "2024-01-01", "2024-02-01"]),
        [f"user {number * 7919 % 5000}" for number in range(5000)],
    ],
    ids=["text", "integers", "floats", "times", "mostly distinct"],
)
def test_pandas_categoricals_keep_their_categories_and_order(path, categories, ordered):
    codes = [3, -1, 0, 2, *range(len(categories) - 1, 3, -1)]
    frame = pd.DataFrame({"c": pd.Categorical.from_codes(codes, categories, ordered=ordered)})
    walkstore.write(frame, path)
    for table in map(walkstore.open, [path, path.parent]):
        pd.testing.assert_frame_equal(table.to_arrow().to_pandas(), frame)
        pd.testing.assert_frame_equal(table.take([0, 1]).to_pandas(), frame.iloc[:2])
        assert table.column("c")[0] == categories[3]


def test_categories_that_cannot_be_kept_are_a_warning(path):
    values = [str(number) for number in range(70_000)]
    frame = pd.DataFrame({"c": pd.Categorical(values, values[::-1], ordered=True)})
    with pytest.warns(UserWarning, match='"c" keeps its values'):
        walkstore.write(frame, path)
    back = walkstore.open(path).to_arrow()
    assert back["c"].to_pylist() == values
    assert not back.schema.field("c").type.ordered


def test_intervals_as_categories_must_be_named(path):
    bins = pd.Series(pd.cut([1, 9, 5], 4))
    with pytest.raises(ValueError, match=r'"bin".*rename_categories'):
        walkstore.write(pd.DataFrame({"bin": bins}), path)
    frame = pd.DataFrame({"bin": bins.cat.rename_categories(str)})
    walkstore.write(frame, path)
    pd.testing.assert_frame_equal(walkstore.open(path).to_arrow().to_pandas(), frame)


def test_polars_types_come_back(path):
    frame = pl.DataFrame(
        {
            "enum": pl.Series(["b", None, "a"], dtype=pl.Enum(["z", "b", "a"])),
            "category": pl.Series(["x", "y", "x"], dtype=pl.Categorical),
            "day": [datetime.date(2024, 2, 29), None, datetime.date(1, 1, 1)],
            "list": [[1], None, []],
            "nothing": [None, None, None],
        }
    ).slice(1)
    walkstore.write(frame, path)
    back = pl.DataFrame(walkstore.open(path))
    assert back.schema == frame.schema
    assert back.equals(frame)


def test_options_reach_the_writer(log, path):
    contents = set()
    for options in [
        {"code": "phrase"},
        {"code": "counted"},
        {"code": "phrase", "profile": "fast"},
        {"sorted_by": ["id"]},
    ]:
        walkstore.write(log, path, columns=["state"], overwrite=True, threads=2, **options)
        assert walkstore.open(path).to_arrow() == log
        contents.add(path.read_bytes())
    assert len(contents) == 4


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, FileExistsError, "overwrite=True"),
        ({"code": "zip"}, ValueError, "phrase"),
        ({"colums": []}, TypeError, "colums"),
        ({"overwrite": True, "columns": ["stat"]}, ValueError, '"state"'),
        ({"overwrite": True, "columns": ["load"]}, ValueError, "Float64"),
        ({"overwrite": True, "sorted_by": ["load"]}, ValueError, "out.walk"),
        ({"overwrite": True, "graphs": {"id": [(0, 1), (1, 2)]}}, ValueError, "from 2 to 3"),
    ],
)
def test_a_refused_write_keeps_the_old_file(log, path, options, error, message):
    path.write_text("old")
    with pytest.raises(error, match=message):
        walkstore.write(log, path, **options)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_bad_data_is_an_exception_and_leaves_no_file(log, path):
    def failing():
        yield from log.to_batches()
        raise RuntimeError("the source broke")

    with pytest.raises(ValueError, match="the source broke"):
        walkstore.write(pa.RecordBatchReader.from_batches(log.schema, failing()), path)
    with pytest.raises(TypeError, match="not dict"):
        walkstore.write({"state": ["a"]}, path)
    with pytest.raises(ValueError, match="struct"):
        walkstore.write(log["state"], path)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        walkstore.write(log, path.parent / "nowhere" / "out.walk")
    assert not list(path.parent.iterdir())


def test_ctrl_c_stops_a_write(log, path):
    endless = pa.concat_tables([log] * 100_000)
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        walkstore.write(endless, path)
    assert not list(path.parent.iterdir())


def test_other_threads_run_during_a_write(log, path):
    """The unfinished file exists only within the call, so only another thread can see it."""
    done, seen = threading.Event(), set()

    def look():
        while not done.is_set():
            seen.update(name for name in os.listdir(path.parent) if name != path.name)

    thread = threading.Thread(target=look)
    thread.start()
    walkstore.write(pa.concat_tables([log] * 10), path)
    done.set()
    thread.join()
    assert seen
