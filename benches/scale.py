"""Times the binary on long tables, and on logs of extreme shapes.

python benches/scale.py FLEET.parquet
"""

import argparse
import os
import tempfile
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
from timing import Binary

SQL = ("sql", "--format", "csv")


def expect(output: str, expected: object) -> None:
    if output.splitlines()[-1] != str(expected):
        raise SystemExit(f"expected {expected}, but got {output[-200:]}")


def copies(binary: Binary, fleet: Path, count: int) -> None:
    """The fleet, so many times over."""
    rows = count * pq.read_metadata(fleet).num_rows
    name = f"{rows // 10**6}M rows: "
    binary.report(name + "`pack`", "pack", *[fleet] * count, "-o", "t.walk", "--force")
    binary.report(name + "`unpack`", "unpack", "t.walk", "-o", "t.parquet", "--force")
    every = "SELECT count(*) FROM {} WHERE state <> 'fault' OR (device + date_part('second', ts))"
    every += "::BIGINT % 2 = 0"
    answer = binary.report(name + "a filter on every column", *SQL, every.format("'t.walk'"))
    expect(answer, count * duckdb.sql(every.format(f"'{fleet}'")).fetchall()[0][0])
    lookup = "SELECT state FROM read_walk('t.walk') WHERE row_id = {};"
    lookups = "".join(map(lookup.format, range(0, rows, rows // 300)[:300]))
    binary.report(name + "300 lookups", *SQL, lookups)


def shape(binary: Binary, entities: int, rows: int) -> None:
    """A shuffled log whose entities have `rows` each, and go through a, b, c and d in turn."""
    total, name = entities * rows, f"entities: {entities:,}, rows of each: {rows:,}, "
    shuffled = f"SELECT range * 1000003 % {total} AS n FROM range({total})"
    log = f"SELECT n // {rows} AS id, n % {rows} AS t, 'abcd'[t % 4 + 1] AS s FROM ({shuffled})"
    duckdb.sql(f"COPY ({log}) TO 'log.parquet'")
    flags = ["--entity", "id", "--time", "t", "--force"]
    binary.report(name + "`pack`", "pack", "log.parquet", "-o", "log.walk", *flags)
    steps = total - entities
    for function, arguments, result, expected in [
        ("funnel", ", ['a', 'c', 'b'], 9", "sum(reached)", entities * min(rows, 3)),
        ("match", ", 'a .* b | a'", "sum(rows)", entities * max(rows - 2, 1)),
        ("paths", "", "sum(entities * cardinality(path))::BIGINT", total),
        ("state_at", ", 10", "count(since)", entities),
        ("transitions", "", "coalesce(sum(count * max_duration)::BIGINT, 0)", steps),
        ("runs", "", "count(duration)", steps),
    ]:
        query = f"SELECT {result} FROM walk_{function}('log.walk', 's'{arguments})"
        expect(binary.report(f"{name}`walk_{function}`", *SQL, query), expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleet", type=Path, help="a Parquet file of device, ts and state")
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--walkstore", type=Path, default=Path("target/release/walkstore"))
    options = parser.parse_args()
    binary, fleet = Binary(options.walkstore, options.runs), options.fleet.resolve()
    duckdb.sql("SET enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print(Binary.HEADER)
        for count in (1, 10):
            copies(binary, fleet, count)
        shape(binary, 1, 50_000_000)
        shape(binary, 20_000_000, 1)


if __name__ == "__main__":
    main()
