"""Times the queries of sql.py, and writes and reads of each log, in two builds of walkstore.

python benches/builds.py OLD NEW fleet=FLEET.parquet shop=SHOP.parquet

The builds must give the same answers. They take turns, so that a slow spell falls on both.
"""

import argparse
import math
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow.parquet as pq
from questions import QUESTIONS, Log

ROUNDS = 5
# A query is repeated within one process for about this long.
QUERY_SECONDS = 0.5
FILES = 30


class Build:
    """A binary, and a folder for its own files."""

    def __init__(self, binary: Path, folder: str) -> None:
        self.binary = binary
        self.folder = Path(folder)
        self.folder.mkdir()

    def run(self, *arguments: str | Path) -> tuple[float, str]:
        start = time.perf_counter()
        command = [self.binary, *arguments]
        done = subprocess.run(command, cwd=self.folder, check=True, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout

    def ask(self, table: str, query: str, times: int) -> tuple[float, str]:
        setup = f"CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '{table}';"
        (self.folder / "script.sql").write_text(setup + f"{query};\n" * times)
        return self.run("sql", "-f", "script.sql", "--format", "csv")

    def compact(self) -> float:
        shutil.rmtree(self.folder / "copy", ignore_errors=True)
        shutil.copytree(self.folder / "days", self.folder / "copy")
        return self.run("compact", "copy")[0]


def compare(title: str, builds: list[Build], seconds: Callable[[Build], float]) -> None:
    rounds = [[seconds(build) for build in builds] for _ in range(ROUNDS)]
    old, new = (min(own) for own in zip(*rounds, strict=True))
    print(f"| {title} | {1e3 * old:.1f} | {1e3 * new:.1f} | {new / old:.2f} |", flush=True)


def compare_query(title: str, builds: list[Build], table: str, query: str) -> None:
    answers = [sorted(build.ask(table, query, 1)[1].splitlines()) for build in builds]
    if answers[0] != answers[1]:
        raise SystemExit(f"{title}: the answers differ")
    times = math.ceil(5 * QUERY_SECONDS / builds[0].ask(table, query, 5)[0])
    compare(title, builds, lambda build: build.ask(table, query, times)[0] / times)


def compare_log(name: str, source: Path, builds: list[Build]) -> None:
    log: Log = QUESTIONS[name][0]
    flags = ["--entity", log.entity, "--time", log.time]
    pack: list[str | Path] = ["pack", source, "-o", "t.walk", "--force", *flags]
    compare(f"{name}: pack", builds, lambda build: build.run(*pack)[0])
    if len({(build.folder / "t.walk").read_bytes() for build in builds}) > 1:
        print(f"| {name}: the files differ | | | |")
    unpack = ["unpack", "t.walk", "-o", "t.parquet", "--force"]
    compare(f"{name}: unpack", builds, lambda build: build.run(*unpack)[0])

    rows = pq.read_table(source)
    middle = rows.slice(rows.num_rows // 2, 1).to_pylist()[0]
    step = math.ceil(rows.num_rows / FILES)
    for start in range(0, rows.num_rows, step):
        pq.write_table(rows.slice(start, step), "day.parquet")
        for build in builds:
            build.run("append", "days", "../day.parquet", *flags)
    compare(f"{name}: compact", builds, Build.compact)
    for title, question in QUESTIONS[name][1].items():
        query = question.walkstore.format(entity=middle[log.entity], time=f"'{middle[log.time]}'")
        compare_query(f"{name}: {title}", builds, "t.walk", query)
        compare_query(f"{name}: {title}, {FILES} files", builds, "days/", query)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("builds", type=Path, nargs=2, metavar="BINARY")
    parser.add_argument("logs", nargs="+", metavar="NAME=FILE")
    options = parser.parse_args()
    binaries = [binary.resolve() for binary in options.builds]
    logs = [(name, Path(file).resolve()) for name, file in (log.split("=") for log in options.logs)]
    print("| Milliseconds | Old | New | New / old |\n|---|--:|--:|--:|")
    home = Path.cwd()
    for name, source in logs:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            compare_log(name, source, [Build(binaries[0], "old"), Build(binaries[1], "new")])
            os.chdir(home)


if __name__ == "__main__":
    main()
