"""Times SQL beside DuckDB, ClickHouse and DataFusion on Parquet, and checks every answer.

python benches/sql.py fleet=FLEET.parquet shop=SHOP.parquet bpi2012_loans=LOANS.parquet

Each engine is warm, has every core, and holds the rows by entity and time in its own format.
"""

import argparse
import csv
import io
import math
import os
import subprocess
import tempfile
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import duckdb
from chdb import session
from questions import QUESTIONS, Log, Question
from timing import fastest

Rows = list[tuple[str, ...]]
Result = tuple[float, Rows]

# Text with at most this many values is an enum in DuckDB, and LowCardinality in ClickHouse.
FEW_VALUES = 1000
RUNS = 7


def cell(value: object) -> str:
    """A value in one form, whichever engine gave it and whether or not it came as text."""
    text = "" if value is None or value == "\\N" else str(value)
    try:
        return f"{float(text):.10g}"
    except ValueError:
        pass
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None).isoformat()
    except ValueError:
        return text


def rows_of(rows: Iterable[Iterable[object]]) -> Rows:
    return [tuple(map(cell, row)) for row in rows]


class Walkstore:
    """The binary, on one table. A query's time is what one more run of it adds to a process."""

    def __init__(self, binary: Path, setup: str) -> None:
        self.binary, self.setup = binary, setup

    def run(self, query: str, times: int) -> str:
        Path("script.sql").write_text(self.setup + f"{query};\n" * times)
        command: list[str | Path] = [self.binary, "sql", "-f", "script.sql", "--format", "csv"]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def ask(self, query: str) -> Result:
        once = fastest(lambda: self.run(query, 1), 3)
        rough = max(fastest(lambda: self.run(query, 3), 1) - once, 0.002) / 2
        more = math.ceil(0.5 / rough)
        seconds = (fastest(lambda: self.run(query, 1 + more), 3) - once) / more
        return seconds, rows_of(csv.reader(io.StringIO(self.run(query, 1))))[1:]


class Race:
    def __init__(self, binary: Path, log: Log, source: Path) -> None:
        flags = ["--entity", log.entity, "--time", log.time]
        subprocess.run(
            [binary, "pack", source, "-o", "t.walk", *flags], check=True, capture_output=True
        )
        self.ours = Walkstore(binary, "CREATE EXTERNAL TABLE t STORED AS WALK LOCATION 't.walk';")

        self.duckdb = db = duckdb.connect("t.duckdb")
        db.sql("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
        numbers = ", file_row_number AS n" * log.has_ties
        rows = f"SELECT * EXCLUDE (file_row_number){numbers}"
        rows += f" FROM read_parquet('{source}', file_row_number = true)"
        db.sql(
            f"COPY ({rows} ORDER BY {log.entity}, {log.order}) TO 't.parquet' (COMPRESSION zstd)"
        )
        columns = db.sql("DESCRIBE FROM 't.parquet'").fetchall()
        few = [name for name, kind, *_ in columns if kind == "VARCHAR" and self.has_few(name)]
        for name in few:
            values = f"SELECT DISTINCT {name} FROM 't.parquet' WHERE {name} IS NOT NULL"
            db.sql(f"CREATE TYPE {name}_values AS ENUM ({values})")
        enums = ", ".join(f"{name}::{name}_values AS {name}" for name in few)
        db.sql(f"CREATE TABLE t AS SELECT * REPLACE ({enums}) FROM 't.parquet'; CHECKPOINT")
        middle = f"SELECT {log.entity}, {log.time}::VARCHAR FROM t"
        entity, time = db.sql(f"{middle} WHERE rowid = (SELECT count(*) // 2 FROM t)").fetchall()[0]
        self.middle = {"entity": repr(entity), "time": repr(time)}

        self.clickhouse = session.Session("clickhouse")
        fields = ", ".join(self.clickhouse_fields(few))
        order = f"({log.entity}, {log.order})"
        self.clickhouse.query(f"CREATE TABLE t ({fields}) ENGINE = MergeTree ORDER BY {order}")
        self.clickhouse.query("INSERT INTO t SELECT * FROM file('t.parquet')")
        self.clickhouse.query("OPTIMIZE TABLE t FINAL")
        # That cache would remember which rows passed a filter.
        self.clickhouse.query("SET use_query_condition_cache = 0")

        table = "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't.parquet';"
        pushdown = "SET datafusion.execution.parquet.pushdown_filters = true;"
        self.parquet = [Walkstore(binary, table), Walkstore(binary, pushdown + table)]

    def has_few(self, column: str) -> bool:
        count = self.duckdb.sql(f"SELECT count(DISTINCT {column}) FROM 't.parquet'").fetchall()
        return bool(count[0][0] <= FEW_VALUES)

    def clickhouse_fields(self, few: list[str]) -> Iterable[str]:
        """A column is nullable only if it has a NULL."""
        described = self.clickhouse.query("DESCRIBE file('t.parquet')", "CSV")
        for name, kind, *_ in csv.reader(io.StringIO(str(described))):
            if not self.duckdb.sql(f'FROM t WHERE "{name}" IS NULL LIMIT 1').fetchall():
                kind = kind.removeprefix("Nullable(")[:-1] if "Nullable" in kind else kind
            kind = kind.replace("DateTime64(6", "DateTime64(3")
            yield f"`{name}` " + (f"LowCardinality({kind})" if name in few else kind)

    def ask_duckdb(self, query: str) -> Result:
        seconds = fastest(lambda: self.duckdb.sql(query).fetchall(), RUNS)
        return seconds, rows_of(self.duckdb.sql(query).fetchall())

    def ask_clickhouse(self, query: str) -> Result:
        seconds = fastest(lambda: self.clickhouse.query(query, "CSV"), RUNS)
        return seconds, rows_of(csv.reader(io.StringIO(str(self.clickhouse.query(query, "CSV")))))

    def ask_parquet(self, query: str) -> Result:
        has_filter = "FROM t WHERE" in query
        return min(engine.ask(query) for engine in self.parquet[: 1 + has_filter])

    def times(self, question: Question) -> list[float | None]:
        """The seconds of walkstore, DuckDB, ClickHouse and Parquet."""
        seconds, answer = self.ours.ask(question.walkstore.format(**self.middle))
        times: list[float | None] = [seconds]
        for ask, query, is_checked in [
            (self.ask_duckdb, question.duckdb, True),
            (self.ask_clickhouse, question.clickhouse, not question.is_simplified),
            (self.ask_parquet, question.parquet, True),
        ]:
            if query is None:
                times.append(None)
                continue
            seconds, expected = ask(query.format(**self.middle))
            # walkstore may give more columns. Each engine writes a path in its own way.
            width = 1 if "AS path" in query else len(expected[0])
            given, wanted = (sorted(row[:width] for row in rows) for rows in (answer, expected))
            if is_checked and given != wanted:
                raise SystemExit(f"the answers differ: {query}\n{given[:5]}\n{wanted[:5]}")
            times.append(seconds)
        return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+", metavar="NAME=FILE", help=", ".join(QUESTIONS))
    parser.add_argument("--walkstore", type=Path, default=Path("target/release/walkstore"))
    options = parser.parse_args()
    binary, logs = options.walkstore.resolve(), [log.split("=", 1) for log in options.logs]
    print(
        "| log | query | walkstore | DuckDB | ClickHouse | DataFusion on Parquet | times faster |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, source in [(name, Path(file).resolve()) for name, file in logs]:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            log, questions = QUESTIONS[name]
            race = Race(binary, log, source)
            for title, question in questions.items():
                times = race.times(question)
                shown = " | ".join("" if time is None else f"{1e3 * time:.1f}" for time in times)
                ours, *peers = (time for time in times[:3] if time is not None)
                print(f"| {name} | {title} | {shown} | {min(peers) / ours:.1f} |", flush=True)
            race.clickhouse.close()


if __name__ == "__main__":
    main()
