import re

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from datafusion import SessionContext, udf

import walkstore


def session(**tables):
    ctx = SessionContext()
    ctx.register_udf(udf(pc.utf8_length, [pa.string()], pa.int32(), "immutable", "letters"))
    for name, table in tables.items():
        ctx.register_table(name, table)
    return ctx


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM t WHERE id IN (0, 11000, 29999) ORDER BY id",
        "SELECT count(*), count(state) FROM t",
        "SELECT state, count(*) FROM t WHERE state <> 'run' OR state IS NULL GROUP BY 1 ORDER BY 1",
        "SELECT max(load) FROM t WHERE upper(state) LIKE 'F%' AND id % 2 = 0",
        "SELECT sum(id) FROM t WHERE letters(state) = 3",
        "SELECT count(*) FROM t WHERE load > (SELECT avg(load) FROM t)",
        "SELECT a.state, b.state FROM t a JOIN t b ON a.id = b.id + 1 WHERE a.id < 9 ORDER BY a.id",
        "SELECT id FROM t ORDER BY id DESC LIMIT 3",
    ],
)
def test_queries_agree_with_a_table_in_memory(table, log, query):
    in_memory = session()
    in_memory.from_arrow(log, "t")
    assert session(t=table).sql(query).to_pydict() == in_memory.sql(query).to_pydict()


def test_row_ids_count_across_files(table):
    ctx = session(t=table.with_row_id("n"))
    found = ctx.sql("SELECT n, id FROM t WHERE n IN (5, 25000) ORDER BY n").to_pydict()
    assert found == {"n": [5, 25_000], "id": [5, 25_000]}


def test_filters_decide_which_blocks_are_decoded(log_file):
    ctx = session(t=walkstore.open(log_file).with_row_id())

    def blocks(rest):
        plan = ctx.sql(f"EXPLAIN ANALYZE SELECT state FROM t {rest}").to_pydict()["plan"][0]
        assert "FilterExec" not in plan
        number, thousands = re.search(r"blocks_decoded=([\d.]+)( K)?", plan).groups()
        return float(number) * (1000 if thousands else 1)

    assert blocks("") > 100
    assert blocks("WHERE row_id = 12345") == blocks("WHERE id = 12345") == blocks("LIMIT 1") == 1
    assert blocks("WHERE state = 'no such state'") == 0


def test_a_registered_table_is_read_only(table):
    with pytest.raises(Exception, match="read-only"):
        session(t=table).sql("INSERT INTO t VALUES (1, 'run', 0.5)").collect()


def test_filters_are_planned_in_the_callers_time_zone(tmp_path):
    rows = pa.table({"text": ["2024-01-01 10:00:00", "2024-01-01 15:00:00"]})
    walkstore.write(rows, tmp_path / "t.walk")
    ctx = session(t=walkstore.open(tmp_path / "t.walk"))
    ctx.from_arrow(rows, "memory")
    ctx.sql("SET datafusion.execution.time_zone = '+05:00'").collect()
    query = "SELECT text FROM {} WHERE to_unixtime(to_timestamp(text)) = 1704103200"
    assert ctx.sql(query.format("memory")).to_pydict() == {"text": ["2024-01-01 15:00:00"]}
    assert ctx.sql(query.format("t")).to_pydict() == {"text": ["2024-01-01 15:00:00"]}
