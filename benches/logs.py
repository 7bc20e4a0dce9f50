"""Times a log that arrives as daily files: packing it, its transitions, and compacting it.

python benches/logs.py LOG.parquet --entity user_id --time ts --state event --files 30
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
from timing import Binary, fastest


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self.binary, self.source = Binary(options.walkstore, options.runs), options.log.resolve()
        self.entity, self.time, self.state = options.entity, options.time, options.state
        self.flags = ["--entity", self.entity, "--time", self.time]
        self.files, self.runs = options.files, options.runs

    def append_days(self) -> None:
        log = pq.ParquetFile(self.source)
        for day in log.iter_batches(-(-log.metadata.num_rows // self.files)):
            with pq.ParquetWriter("day.parquet", day.schema) as writer:
                writer.write_batch(day)
            self.binary.run("append", "log", "day.parquet", *self.flags)

    def transitions(self, table: str) -> list[str]:
        """Each time is that of a whole process, with nothing cached but the files."""
        query = f"SELECT {{}} FROM walk_transitions('{table}', '{self.state}')"
        sql = ("sql", "--format", "csv")
        self.binary.report(f"transitions with durations, {table}", *sql, query.format("*"))
        counts = query.format("from_state, to_state, count")
        return sorted(self.binary.report(f"transitions, {table}", *sql, counts).splitlines()[1:])

    def duckdb(self) -> list[str]:
        db, order = duckdb.connect("log.duckdb"), f"ORDER BY {self.entity}, {self.time}"
        db.sql("SET enable_progress_bar = false")
        copy = f"COPY (FROM '{self.source}' {order}) TO 'sorted.parquet' (COMPRESSION zstd)"
        print(f"| DuckDB `COPY` | {fastest(lambda: db.sql(copy), self.runs):.3f} | |")
        db.sql(f"CREATE TYPE states AS ENUM (SELECT DISTINCT {self.state} FROM 'sorted.parquet')")
        typed = f"SELECT * REPLACE ({self.state}::states AS {self.state}) FROM 'sorted.parquet'"
        db.sql(f"CREATE TABLE t AS {typed}; CHECKPOINT")
        before = f"lag({self.state}) OVER (PARTITION BY {self.entity} ORDER BY {self.time})"
        steps = f"SELECT {before} AS before, {self.state} FROM t"
        lag = f"SELECT *, count(*) FROM ({steps}) WHERE before IS NOT NULL GROUP BY ALL"
        print(f"| DuckDB `LAG` | {fastest(lambda: db.sql(lag).fetchall(), self.runs):.3f} | |")
        return sorted(",".join(map(str, row)) for row in db.sql(lag).fetchall())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="a Parquet file in arrival order")
    for name in ["--entity", "--time", "--state"]:
        parser.add_argument(name, required=True)
    parser.add_argument("--files", type=int, default=30)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--walkstore", type=Path, default=Path("target/release/walkstore"))
    bench = Bench(parser.parse_args())
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print(Binary.HEADER)
        bench.binary.report(
            "`pack`", "pack", bench.source, "-o", "one.walk", "--force", *bench.flags
        )
        bench.append_days()
        answers = [bench.transitions("log")]
        shutil.copytree("log", "compacted")
        bench.binary.report("`compact`", "compact", "compacted", runs=1)
        answers += [bench.transitions("compacted"), bench.duckdb()]
        if any(answer != answers[0] for answer in answers):
            raise SystemExit("the answers differ")


if __name__ == "__main__":
    main()
