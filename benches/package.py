"""Times the installed Python package beside pyarrow and DuckDB, and checks every answer.

python benches/package.py SHOP.parquet
"""

import argparse
import os
import random
import tempfile
from collections.abc import Callable
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from questions import QUESTIONS
from timing import fastest

import walkstore

RUNS = 3


def report(name: str, *works: Callable[[], object] | None) -> None:
    times = ["" if work is None else f"{1e3 * fastest(work, RUNS):,.1f}" for work in works]
    print(f"| {name} | {' | '.join(times)} |", flush=True)


def compare(name: str, *works: Callable[[], pa.Table] | None) -> None:
    first, *others = (work() for work in works if work)
    if any(other.cast(first.schema) != first for other in others):
        raise SystemExit(f"the answers differ: {name}")
    report(name, *works)


def race(arrived: pa.Table) -> None:
    log, questions = QUESTIONS["shop"]
    db, keys = duckdb.connect("t.duckdb"), [(log.entity, "ascending"), (log.time, "ascending")]
    db.sql("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
    db.register("arrived", arrived)
    in_order = f"FROM arrived ORDER BY {log.entity}, {log.time}"
    report(
        "`write`, with its sort",
        lambda: walkstore.write(
            arrived, "t.walk", entity=log.entity, time=log.time, overwrite=True
        ),
        lambda: pq.write_table(arrived.sort_by(keys), "t.parquet", compression="zstd"),
        lambda: db.sql(f"CREATE OR REPLACE TABLE t AS {in_order}; CHECKPOINT"),
    )
    table, parquet = walkstore.open("t.walk"), pq.ParquetFile("t.parquet")
    compare("`to_arrow`", table.to_arrow, parquet.read, lambda: db.sql("FROM t").to_arrow_table())

    def take(rows: list[int]) -> None:
        size = parquet.metadata.row_group(0).num_rows
        groups = sorted({row // size for row in rows})
        within = [groups.index(row // size) * size + row % size for row in rows]
        listed = f"FROM t WHERE rowid IN ({', '.join(map(str, rows))}) ORDER BY rowid"
        compare(
            f"`take` of {len(rows):,}",
            lambda: table.take(rows),
            lambda: parquet.read_row_groups(groups).take(within),
            lambda: db.sql(listed).to_arrow_table(),
        )

    for count in (1, 1000):
        take(sorted(random.Random(count).sample(range(len(table)), count)))

    funnel = questions["funnel"]
    compare(
        "A funnel",
        lambda: walkstore.sql(f"{funnel.walkstore} ORDER BY 1", t="t.walk").read_all(),
        None,
        lambda: (
            db.sql(f"{funnel.duckdb} ORDER BY 1")
            .to_arrow_table()
            .rename_columns(["reached", "count(*)"])
        ),
    )
    sizes = [Path(f"t.{kind}").stat().st_size / 1e6 for kind in ("walk", "parquet")]
    print(f"| File, MB | {sizes[0]:.1f} | {sizes[1]:.1f} | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", type=Path, help="the shop's log, in arrival order")
    arrived = pq.read_table(parser.parse_args().shop)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print("| Milliseconds | walkstore | pyarrow | DuckDB |\n|---|--:|--:|--:|")
        race(arrived)


if __name__ == "__main__":
    main()
