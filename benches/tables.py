"""Times what a table that is kept for years must stay quick at.

python benches/tables.py commits
python benches/tables.py erasure LOG.parquet --entity user_id --time ts
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

import pyarrow.parquet as pq
from timing import Binary

COUNT = ("sql", "--format", "csv", "SELECT count(*), sum(n) FROM 'log/'")
# So many appends come between two compactions.
ROUND = 100
FILES = 30


def commits(binary: Binary, most: int) -> None:
    """Each time the table has one file, so only its past differs."""
    done = 0
    for goal in [ROUND, most // 10, most]:
        while done < goal:
            copy = "COPY (SELECT 1 AS n) TO 'log/' STORED AS WALK OPTIONS (id '{}');"
            binary.run("sql", "".join(copy.format(done + job) for job in range(ROUND)))
            binary.run("compact", "log")
            done += ROUND
        answer = binary.report(f"A query, after {done:,} appends", *COUNT, runs=50)
        if answer.split()[1] != f"{done},{done}":
            raise SystemExit(f"the table has lost or doubled rows: {answer}")
        repeat = ["append", "log", "none.csv", "--id", "0"]
        binary.report(f"A repeated `append --id`, after {done:,}", *repeat, runs=50)


def files(binary: Binary) -> set[str]:
    return {file["path"] for file in json.loads(binary.run("inspect", "log", "--json")[0])["files"]}


def erasure(binary: Binary, source: Path, entity: str, time: str) -> None:
    log = pq.ParquetFile(source)
    flags = ["--entity", entity, "--time", time, "--partition-by", "month"]
    for day in log.iter_batches(-(-log.metadata.num_rows // FILES)):
        with pq.ParquetWriter("day.parquet", day.schema) as writer:
            writer.write_batch(day)
        binary.run("append", "log", "day.parquet", *flags)
    binary.report("`compact`", "compact", "log", runs=1)

    def value(query: str) -> str:
        return binary.run("sql", "--format", "csv", query)[0].splitlines()[1]

    month = f"date_trunc('month', {time})"
    # The user of the middle row is in a full month, which is the most work.
    middle = f"SELECT {entity} FROM 'log/' LIMIT 1 OFFSET {log.metadata.num_rows // 2}"
    where = f"FROM 'log/' WHERE {entity} = '{value(middle)}'"
    months = value(f"SELECT count(DISTINCT {month}) {where}")
    before = files(binary)
    binary.report("`DELETE` of one user", "sql", f"DELETE {where}", runs=1)
    rewritten = len(before - files(binary))
    if str(rewritten) != months or value(f"SELECT count(*) {where}") != "0":
        raise SystemExit(f"the user was in {months} months, and {rewritten} files were rewritten")
    second = value(f"SELECT min({month}) + INTERVAL '1 month' FROM 'log/'")
    expire = f"DELETE FROM 'log/' WHERE {time} < '{second}'"
    binary.report("`DELETE` of the first month", "sql", expire, runs=1)
    print(f"The user was in {months} of {len(before)} months, and only those were rewritten.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walkstore", type=Path, default=Path("target/release/walkstore"))
    tasks = parser.add_subparsers(dest="task", required=True)
    tasks.add_parser("commits").add_argument("--appends", type=int, default=10_000)
    erase = tasks.add_parser("erasure")
    erase.add_argument("log", type=Path, help="a Parquet file in arrival order")
    for name in ["--entity", "--time"]:
        erase.add_argument(name, required=True)
    options = parser.parse_args()
    binary = Binary(options.walkstore, runs=3)
    source = options.log.resolve() if options.task == "erasure" else None
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print(Binary.HEADER)
        if source is None:
            commits(binary, options.appends)
        else:
            erasure(binary, source, options.entity, options.time)


if __name__ == "__main__":
    main()
