"""Measures walkstore beside Parquet, Lance, xz and a bit-packed array.

Each table's state column is stored alone. The figures are its size, and the time to take 1,000
random rows into an array with the file already open. Every value that is taken is checked.
Vortex is only sized here: `benches/vortex-rs` times it, without Python in between.
With --tables, it gives only the sizes of whole tables in Vortex.
"""

import argparse
import csv
import json
import lzma
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import TypeAlias

import lance
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import vortex
from matplotlib.figure import Figure
from numpy.typing import NDArray

TAKE_ROWS = 1000
PROFILES = ("fast", "balanced", "small")

Rows: TypeAlias = NDArray[np.int64]
Take = Callable[[Rows], pa.Array | pa.ChunkedArray]
# Writes a table of one column in a folder, and returns its bytes and a way to take rows.
Format = Callable[[pa.Table, Path], tuple[int, Take]]


@dataclass(frozen=True)
class Figures:
    bits_per_row: float
    take_microseconds: float


def parquet(table: pa.Table, folder: Path) -> tuple[int, Take]:
    path = folder / "column.parquet"
    pq.write_table(table, path, compression="zstd", compression_level=3, write_page_index=True)
    file = pq.ParquetFile(path, memory_map=True, read_dictionary=table.column_names)
    return path.stat().st_size, lambda rows: file.read().column(0).take(rows)


def vortex_bits(options: vortex.io.VortexWriteOptions, table: pa.Table) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.vortex"
        options.write(table, str(path))
        return float(8 * path.stat().st_size / table.num_rows)


def lance_dataset(table: pa.Table, folder: Path) -> tuple[int, Take]:
    dataset = lance.write_dataset(table, folder / "column.lance")
    size = sum(file.stat().st_size for file in (folder / "column.lance" / "data").iterdir())
    return size, lambda rows: dataset.take(pa.array(rows)).column(0)


def keys_and_labels(table: pa.Table) -> tuple[NDArray[np.uint32], pa.Array]:
    encoded = table.column(0).combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.indices.to_numpy().astype(np.uint32), encoded.dictionary


def label_bytes(labels: pa.Array) -> int:
    return len(lzma.compress("\n".join(map(str, labels.to_pylist())).encode()))


def bit_packed(table: pa.Table, _: Path) -> tuple[int, Take]:
    keys, labels = keys_and_labels(table)
    width = max(1, (len(labels) - 1).bit_length())
    bits = np.stack([(keys >> bit).astype(np.uint8) & 1 for bit in range(width)], axis=1)
    packed = np.packbits(bits, bitorder="little").tobytes()
    # A word starts at every byte, so each key is one unaligned load.
    words = np.ndarray((len(packed),), np.dtype("<u8"), packed + bytes(8), strides=(1,))

    def take(rows: Rows) -> pa.Array:
        starts = rows * width
        found = (words[starts >> 3].view(np.int64) >> (starts & 7)) & ((1 << width) - 1)
        return pa.DictionaryArray.from_arrays(found, labels, safe=False)

    return len(packed) + label_bytes(labels), take


def xz(table: pa.Table, _: Path) -> tuple[int, Take]:
    keys, labels = keys_and_labels(table)
    narrow = keys.astype(np.min_scalar_type(len(labels) - 1))
    packed = lzma.compress(narrow.tobytes(), preset=9)

    def take(rows: Rows) -> pa.Array:
        return labels.take(np.frombuffer(lzma.decompress(packed), narrow.dtype)[rows])

    return len(packed) + label_bytes(labels), take


FORMATS: dict[str, Format] = {
    "Parquet (pyarrow)": parquet,
    "Lance": lance_dataset,
    "xz": xz,
    "bit-packed": bit_packed,
}


def measure_peer(write: Format, table: pa.Table) -> Figures:
    rng = np.random.default_rng(1)
    samples = [np.unique(rng.integers(table.num_rows, size=TAKE_ROWS)) for _ in range(20)]
    times: list[float] = []
    taken = []
    with tempfile.TemporaryDirectory() as folder:
        size, take = write(table, Path(folder))
        for rows in samples:
            start = time.perf_counter()
            taken.append(take(rows))
            times.append(time.perf_counter() - start)
            if len(times) >= 3 and sum(times) > 0.2:
                break
    for rows, found in zip(samples, taken, strict=False):
        if found.to_pylist() != table.column(0).take(rows).to_pylist():
            raise RuntimeError("a value that was taken is wrong")
    return Figures(8 * size / table.num_rows, 1e6 * min(times))


def measure_walkstore(binary: str, path: Path, column: str) -> Iterator[tuple[str, Figures]]:
    """Each profile, and the parquet crate, which reads only the pages that it needs."""
    for profile in PROFILES:
        command = [binary, "bench", str(path), "--column", column, "--profile", profile, "--json"]
        report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        names = {"walk": f"walkstore {profile}"}
        if profile == PROFILES[-1]:
            names["parquet"] = "Parquet (Rust)"
        for key, name in names.items():
            bits = 8 * report[key]["bytes"] / report["rows"]
            yield name, Figures(bits, report[key]["take1000_ns"] / 1e3)


def state_columns(folder: Path, column: str | None) -> Iterator[tuple[Path, str]]:
    if column is not None:
        yield from ((path, column) for path in sorted(folder.glob("*.parquet")))
        return
    with (folder / "MANIFEST.tsv").open(encoding="utf-8") as manifest:
        for entry in csv.DictReader(manifest, delimiter="\t"):
            yield folder / f"{entry['name']}.parquet", entry["column"]


def draw(means: dict[str, Figures], tables: int, path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="tight")
    axes = figure.subplots()
    for name, mean in means.items():
        colour = "#c8402c" if name.startswith("walkstore") else "#44607c"
        point = (mean.take_microseconds * 1e3 / TAKE_ROWS, mean.bits_per_row)
        axes.scatter(*point, color=colour)
        below = name in ("Parquet (pyarrow)", "walkstore balanced")
        offset = (0, -14 if below else 7)
        axes.annotate(name, point, offset, textcoords="offset points", ha="center", color=colour)
    axes.set(xscale="log", xlabel="ns for each row of a take of 1,000", ylabel="bits for each row")
    axes.set_title(f"State columns of {tables} tables, geometric means")
    axes.margins(0.12)
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None})


def print_whole_sizes(paths: list[Path]) -> None:
    modes = [vortex.io.VortexWriteOptions.default(), vortex.io.VortexWriteOptions.compact()]
    print("| bits/row | Vortex | Vortex compact |\n|---|--:|--:|")
    for path in paths:
        bits = [vortex_bits(mode, pq.read_table(path)) for mode in modes]
        print(f"| {path.stem} | " + " | ".join(f"{one:.2f}" for one in bits) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder of .parquet files")
    parser.add_argument("--column", help="the state column, if there is no MANIFEST.tsv")
    parser.add_argument("--walkstore", default="walkstore", help="a release build of the binary")
    parser.add_argument("--chart", type=Path, help="an .svg of size against time to write")
    parser.add_argument("--tables", action="store_true", help="the sizes of whole tables")
    arguments = parser.parse_args()
    if arguments.tables:
        print_whole_sizes(sorted(arguments.folder.glob("*.parquet")))
        return

    results: dict[str, dict[str, Figures]] = {}
    for path, column in state_columns(arguments.folder, arguments.column):
        table = pq.read_table(path, columns=[column])
        results[path.stem] = dict(measure_walkstore(arguments.walkstore, path, column))
        results[path.stem] |= {name: measure_peer(write, table) for name, write in FORMATS.items()}
    if not results:
        parser.error(f"{arguments.folder} has no tables")
    tables = list(results.values())
    means = {
        name: Figures(
            geometric_mean(table[name].bits_per_row for table in tables),
            geometric_mean(table[name].take_microseconds for table in tables),
        )
        for name in tables[0]
    }
    print("| bits/row (take, µs) | " + " | ".join(means) + " |\n|---|" + "--:|" * len(means))
    for name, row in (results | {"**geometric mean**": means}).items():
        cells = (f"{one.bits_per_row:.2f} ({one.take_microseconds:,.0f})" for one in row.values())
        print(f"| {name} | " + " | ".join(cells) + " |")
    if arguments.chart:
        draw(means, len(tables), arguments.chart)


if __name__ == "__main__":
    main()
