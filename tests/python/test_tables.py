"""Tables that are kept: ids, periods, widening, DELETE and UPDATE."""

import datetime as dt

import pandas as pd
import pyarrow as pa
import pytest
from format_reader import read_commit, read_directory

import walkstore

DAYS = [dt.date(2026, 1, 31), dt.date(2026, 2, 1), dt.date(2026, 2, 2)]
LOG = pa.table({"who": [1, 2, 1], "day": DAYS, "n": [1, 2, 3]})


def column(path, name):
    return walkstore.open(path).to_arrow()[name].to_pylist()


def count(query, **tables):
    return walkstore.sql(query, **tables).read_all()["count"][0].as_py()


def test_a_table_takes_retries_wider_types_and_edits(tmp_path):
    options = {"entity": "who", "time": "day", "partition_by": "month", "id": "first"}
    assert [walkstore.append(LOG, tmp_path, **options) for _ in range(2)] == [3, 0]
    wider = LOG.set_column(2, "n", [["a", "b", "c"]])
    with pytest.raises(ValueError, match="widen"):
        walkstore.append(wider, tmp_path)
    walkstore.append(wider, tmp_path, widen=True)
    assert column(tmp_path, "n") == ["1", "3", "2", "a", "c", "b"]
    assert walkstore.compact(tmp_path, unique=["who", "day"]) == 3
    assert walkstore.compact(tmp_path, partition_by="year") is None
    gone = pa.table({"who": [2]})
    assert count("DELETE FROM t WHERE who IN (SELECT * FROM gone)", t=tmp_path, gone=gone) == 1
    assert count("UPDATE t SET n = n || '!' WHERE day > '2026-02-01'", t=tmp_path) == 1
    assert column(tmp_path, "n") == ["1", "3!"]
    with pytest.raises(ValueError, match="day, month or year"):
        walkstore.append(LOG, tmp_path, partition_by="week")


@pytest.mark.parametrize("ordered", [False, True])
def test_a_deleted_category_is_in_no_file(tmp_path, ordered):
    for names in (["ann", "zebedee"], ["ann", "ann"]):
        categories = pd.Categorical(names, ["zebedee", "ann"], ordered=ordered)
        walkstore.append(pd.DataFrame({"who": categories}), tmp_path)
    assert count("DELETE FROM t WHERE who = 'zebedee'", t=tmp_path) == 1
    assert not [path for path in tmp_path.rglob("*.*") if b"zebedee" in path.read_bytes()]
    assert column(tmp_path, "who") == ["ann"] * 3


def test_the_second_reader_follows_the_commits(tmp_path):
    for job in range(3):
        walkstore.append(LOG, tmp_path, entity="who", time="day", partition_by="month", id=str(job))
    walkstore.sql("UPDATE t SET n = -n WHERE n = 1 AND who = 1", t=tmp_path)
    walkstore.write(LOG, tmp_path / "own.walk")
    rows = [row for file in read_directory(tmp_path) for row in file.values(2)]
    assert rows == column(tmp_path, "n")
    commit = read_commit(tmp_path)
    ids = [own for own in commit.recent_ids if not own.startswith("\0")]
    assert (commit.period, ids, len(commit.files)) == ("month", ["0", "1", "2"], 6)
    february = next(file for file in commit.files if file.rows == 2)
    assert february.bounds[2] == (0, ((2).to_bytes(8, "little"), (3).to_bytes(8, "little")))
