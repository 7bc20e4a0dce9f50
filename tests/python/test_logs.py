"""Logs and SQL."""

import random
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import walkstore

LOG = pa.table({"who": [2, 1, 1, 2], "t": [5, 9, 1, 5], "s": ["a", "b", "a", "c"]})
PATHS = "SELECT array_to_string(path, '') AS p FROM walk_paths(log, 's') ORDER BY 1"


def rows(query, **tables):
    return [tuple(row.values()) for row in walkstore.sql(query, **tables).read_all().to_pylist()]


def test_a_log_is_sorted_and_keeps_its_categories(tmp_path):
    frame = LOG.to_pandas().astype({"s": "category"})
    frame["s"] = frame["s"].cat.set_categories(["z", "c", "b", "a"])
    walkstore.write(frame, tmp_path / "log.walk", entity="who", time="t")
    back = walkstore.open(tmp_path / "log.walk").to_arrow().to_pandas()
    assert back.equals(frame.iloc[[2, 1, 0, 3]].reset_index(drop=True))
    assert list(back["s"].cat.categories) == ["z", "c", "b", "a"]
    with pytest.raises(ValueError, match="needs an entity"):
        walkstore.write(LOG, tmp_path / "other.walk", time="t")


def test_appends_inherit_the_log_and_compact(tmp_path):
    assert walkstore.append(LOG[:2], tmp_path, entity="who", time="t") == 2
    walkstore.append(LOG[2:], tmp_path)
    assert rows(PATHS, log=tmp_path) == [("ab",), ("ac",)]
    walkstore.compact(tmp_path)
    assert len(list(tmp_path.glob("*.walk"))) == 1
    assert rows(PATHS, log=walkstore.open(tmp_path)) == [("ab",), ("ac",)]
    with pytest.raises(ValueError, match='entity "who"'):
        walkstore.append(LOG, tmp_path, entity="s")
    with pytest.raises(NotADirectoryError):
        walkstore.compact(next(tmp_path.glob("*.walk")))


def test_sql_takes_any_table_and_runs_every_statement(tmp_path):
    pq.write_table(LOG, tmp_path / "log.parquet")
    twice = "SELECT count(*) FROM Log AS a, walk_runs('Log', 's', 'who', 't') AS b"
    for table in [LOG, LOG.to_reader(), LOG.to_pandas(), tmp_path / "log.parquet"]:
        assert rows(twice, Log=table) == [(16,)]
    walkstore.sql(f"CREATE VIEW v AS SELECT s FROM t; COPY v TO '{tmp_path}/v.walk'", t=LOG)
    assert walkstore.open(tmp_path / "v.walk").num_rows == 4
    with pytest.raises(FileNotFoundError, match="nowhere"):
        walkstore.sql("SELECT 1", t=tmp_path / "nowhere.csv")
    with pytest.raises(ValueError, match="nope"):
        walkstore.sql("SELECT nope FROM t", t=LOG)
    with pytest.raises(TypeError):
        walkstore.sql("SELECT 1", t=7)


def test_matches_are_those_of_the_re_module():
    rng = random.Random(1)
    walks = ["".join(rng.choices("abc", k=rng.randint(1, 25))) for _ in range(60)]
    who = [number for number, walk in enumerate(walks) for _ in walk]
    log = pa.table({"who": who, "s": list("".join(walks))})
    for pattern in [
        "a b+ [^ c]* (c | a a) .*? b $",
        "(a | a b) (c | b c a)?",
        "^ . . | b{2,3}? c?? a",
        "(a .* b | a){1,2} [a c]",
        "(b c* | a+?)+ c",
    ]:
        found = rows(f"SELECT who, position, rows FROM walk_match(t, s, '{pattern}', who)", t=log)
        expression = re.compile(pattern.replace(" ", ""))
        matches = ((who, m) for who, walk in enumerate(walks) for m in expression.finditer(walk))
        assert sorted(found) == [(who, m.start(), len(m[0])) for who, m in matches] != []


@pytest.mark.parametrize("kind", [pa.string(), pa.binary()], ids=str)
def test_paths_reach_pandas(kind, tmp_path):
    log = LOG.set_column(2, "s", LOG["s"].cast(kind))
    walkstore.write(log, tmp_path / "t.walk", entity="who", time="t")
    query = "SELECT path FROM walk_paths(t, 's') ORDER BY 1"
    paths = walkstore.sql(query, t=tmp_path / "t.walk").read_pandas()["path"]
    assert list(map(list, paths)) == pa.array([["a", "b"], ["a", "c"]], pa.list_(kind)).to_pylist()
