"""Whatever pyarrow, polars and DuckDB read from a file, they read from its unpacked copy."""

import random
import struct
import subprocess
import sys
import uuid
from decimal import Decimal
from pathlib import Path

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

# tests/run puts the environment beside the builds.
BINARY = Path(sys.prefix).parent / "debug" / "walkstore"
ROWS = 60
WORDS = ["new", "paid", "", "sent é", "lost " * 5]
DAY = 86_400


def run(*arguments):
    done = subprocess.run([BINARY, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refusal(*arguments):
    done = subprocess.run([BINARY, *arguments], capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    return done.stderr


def leaves(rng):
    def numbers(kind, least, most, unit=1):
        return kind, lambda: unit * rng.randint(least, most)

    def words(kind):
        return kind, lambda: rng.choice(WORDS)

    def decimals(kind):
        return kind, lambda: Decimal(rng.randint(-9999, 9999)).scaleb(-kind.scale)

    return [
        (pa.bool_(), lambda: rng.random() < 0.5),
        numbers(pa.int8(), -128, 127),
        numbers(pa.uint32(), 0, 2**32 - 1),
        numbers(pa.uint64(), 0, 2**64 - 1),
        (pa.float32(), rng.random),
        (pa.float64(), rng.random),
        numbers(pa.date32(), -9999, 9999),
        numbers(pa.date64(), -9999, 9999, 1000 * DAY),
        numbers(pa.time32("s"), 0, DAY - 1),
        numbers(pa.time32("ms"), 0, DAY),
        numbers(pa.time64("us"), 0, DAY),
        numbers(pa.timestamp("s"), -(2**31), 2**31),
        numbers(pa.timestamp("s", "Europe/Paris"), 0, 2**31),
        numbers(pa.timestamp("ns", "UTC"), 0, 2**50, 1000),
        numbers(pa.duration("ms"), -9999, 9999),
        *map(decimals, [pa.decimal128(9, 2), pa.decimal128(30, 10)]),
        *map(words, [pa.string(), pa.large_string(), pa.string_view(), pa.binary()]),
        (pa.binary(3), lambda: rng.randbytes(1) * 3),
    ]


def column(rng, kind, value, rows, depth):
    """An array of some leaf, perhaps as a dictionary, within up to `depth` other types."""
    mask = pa.array([rng.random() < 0.2 for _ in range(rows)], pa.bool_())
    shape = (
        rng.choice(["list", "large", "struct", "map"]) if depth else rng.choice(["flat", "keys"])
    )
    if shape == "flat":
        return pa.array([value() if rng.random() < 0.8 else None for _ in range(rows)], kind)
    if shape == "keys":
        values = pa.array(list(dict.fromkeys(value() for _ in range(4))), kind)
        keys = pa.array([rng.randrange(len(values)) for _ in range(rows)], pa.int16(), mask=mask)
        return pa.DictionaryArray.from_arrays(keys, values)
    if shape == "struct":
        inner = column(rng, kind, value, rows, depth - 1)
        return pa.StructArray.from_arrays([inner], ["inner"], mask=mask)
    offsets = [0]
    for is_null in mask.to_pylist():
        offsets.append(offsets[-1] + (0 if is_null else rng.randrange(3)))
    items = column(rng, kind, value, offsets[-1], depth - 1)
    if shape == "map":
        keys = pa.array([f"k{at}" for at in range(len(items))], pa.string())
        return pa.MapArray.from_arrays(offsets, keys, items, mask=mask)
    lists = pa.ListArray if shape == "list" else pa.LargeListArray
    return lists.from_arrays(offsets, items, mask=mask)


def plain(kind):
    """The type without dictionaries and views, which pyarrow's own writer does not all take."""
    if pa.types.is_dictionary(kind):
        return plain(kind.value_type)
    if pa.types.is_map(kind):
        return pa.map_(kind.key_type, plain(kind.item_type))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(plain(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct({field.name: plain(field.type) for field in kind})
    return pa.string() if kind == pa.string_view() else kind


def outputs(source, flags=()):
    """The Parquet files that `unpack` and `COPY` make of a file, once it is packed."""
    packed, unpacked, copied = (source.with_name(n) for n in ["t.walk", "u.parquet", "c.parquet"])
    run("pack", source, "-o", packed, "--force", *flags)
    run("unpack", packed, "-o", unpacked, "--force")
    run("sql", f"COPY (SELECT * FROM '{packed}' ORDER BY id) TO '{copied}'")
    return [unpacked, copied]


def readings(path):
    by_duckdb = duckdb.sql(f"SELECT COLUMNS(*)::VARCHAR FROM '{path}'").fetchall()
    return pq.read_table(path).to_pydict(), polars.read_parquet(path).to_dicts(), by_duckdb


@pytest.mark.parametrize("seed", range(9))
def test_every_type_reads_the_same(seed, tmp_path):
    rng = random.Random(seed)
    columns = {f"c{at}": column(rng, *leaf, ROWS, seed % 3) for at, leaf in enumerate(leaves(rng))}
    table = pa.table({"id": range(ROWS), **columns})
    stream, reference = tmp_path / "in.arrows", tmp_path / "in.parquet"
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table, max_chunksize=25)
    flat = pa.schema({field.name: plain(field.type) for field in table.schema})
    pq.write_table(pa.table(table.to_pydict(), flat), reference)
    expected = readings(reference)
    for source in [stream, reference]:
        for output in outputs(source, ["--sort-by", "id"] * (seed % 2)):
            assert readings(output) == expected
            assert str(pq.read_schema(output)).count("Europe/Paris") > 0
        run("unpack", tmp_path / "t.walk", "-o", tmp_path / "u.arrows", "--force")
        assert pa.ipc.open_stream(tmp_path / "u.arrows").read_all().to_pydict() == expected[0]


@pytest.mark.parametrize("flags", [[], ["--sort-by", "id"], ["--entity", "status", "--time", "id"]])
def test_categories_keep_their_order(flags, tmp_path):
    categories, rng = ["new", "unused", "paid", "sent", "lost"], random.Random(1)
    keys = pa.array([rng.choice([4, 3, 2, 0, None]) for _ in range(70_000)], pa.int8())
    status = pa.DictionaryArray.from_arrays(keys, categories, ordered=True)
    flag = pa.array([key == 0 for key in keys.to_pylist()]).dictionary_encode()
    table = pa.table({"id": range(len(keys), 0, -1), "status": status, "flag": flag})
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=40_000)
    for output in outputs(tmp_path / "in.parquet", flags):
        back = pq.read_table(output)
        assert back["status"].type.ordered
        assert all(chunk.dictionary.to_pylist() == categories for chunk in back["status"].chunks)
        assert back.sort_by("id").to_pydict() == table.sort_by("id").to_pydict()
        query = f"SELECT count(*) FROM '{output}' WHERE status = 'new' AND flag"
        expected = keys.to_pylist().count(0)
        assert duckdb.sql(query).fetchall() == [(expected,)]
        assert (polars.read_parquet(output)["status"] == "new").sum() == expected
        assert run("sql", "--format", "csv", query).split() == ["count(*)", str(expected)]
    run("sql", f"COPY (SELECT DISTINCT status FROM '{tmp_path}/t.walk') TO '{output}'")
    assert not pq.read_schema(output).field("status").type.ordered


def test_uuid_json_and_intervals_keep_their_types(tmp_path):
    source, one = tmp_path / "in.parquet", uuid.UUID(int=7)
    columns = f"1 id, '{one}'::UUID u, ['{one}'::UUID] l, '{{\"a\": 1}}'::JSON j"
    intervals = "INTERVAL 14 MONTH m, INTERVAL '3 days 5 seconds' d"
    duckdb.sql(f"COPY (SELECT {columns}, {intervals}) TO '{source}'")
    run("sql", f"COPY (SELECT * FROM '{source}') TO '{tmp_path}/direct.parquet'")
    for output in [*outputs(source), tmp_path / "direct.parquet"]:
        for query in ["DESCRIBE FROM '{}'", "SELECT COLUMNS(*)::VARCHAR FROM '{}'"]:
            theirs, ours = (duckdb.sql(query.format(path)).fetchall() for path in (source, output))
            assert ours == theirs
        assert pq.read_table(output, columns=["u", "j"]) == pq.read_table(
            source, columns=["u", "j"]
        )
    duckdb.sql(f"COPY (SELECT INTERVAL '1 month 2 days' AS span) TO '{source}'")
    assert "months" in refusal("pack", source, "-o", tmp_path / "no.walk")


def test_what_parquet_cannot_hold_is_refused(tmp_path):
    spans = pa.array([(1, 2, 3)], pa.month_day_nano_interval())
    for values, cause in [(spans, "interval"), (pa.array([5], pa.date64()), "row 0")]:
        with pa.ipc.new_stream(tmp_path / "in.arrows", pa.schema({"v": values.type})) as writer:
            writer.write_table(pa.table({"v": values}))
        packed, output = tmp_path / "t.walk", tmp_path / "out.parquet"
        run("pack", tmp_path / "in.arrows", "-o", packed, "--force")
        assert cause in refusal("unpack", packed, "-o", output)
        assert cause in refusal("sql", f"COPY (SELECT * FROM '{packed}') TO '{output}'")
        assert not output.exists()


def test_infinite_times_print(tmp_path):
    source, packed = tmp_path / "in.parquet", tmp_path / "t.walk"
    row = "'infinity'::TIMESTAMP t, '-infinity'::DATE d, ['infinity'::DATE, DATE '2024-01-02'] l"
    duckdb.sql(f"COPY (SELECT {row}) TO '{source}'")
    run("pack", source, "-o", packed)
    line = run("sql", "--format", "jsonl", f"SELECT * FROM '{packed}'")
    assert line == '{"t":"infinity","d":"-infinity","l":["infinity","2024-01-02"]}\n'
    assert run("get", packed, "t", "0") == "infinity\n"


def test_rows_are_counted_in_their_groups(tmp_path):
    source, packed = tmp_path / "in.parquet", tmp_path / "t.walk"
    pq.write_table(pa.table({"v": ["NULL", None, "c"]}), source)
    # In the footer, the number of rows comes right before the list of row groups.
    data = source.read_bytes()
    source.write_bytes(data.replace(b"\x16\x06\x19\x1c\x19", b"\x16\x00\x19\x1c\x19"))
    assert pq.read_metadata(source).num_rows == 0
    run("pack", source, "-o", packed)
    assert run("get", packed, "v", "0", "1", "2", "--null", "-").split() == ["NULL", "-", "c"]


def test_a_big_endian_stream_is_refused(tmp_path):
    # Version 5 of a message, with a schema of no fields whose byte order is 1.
    message = struct.pack("<I5H2xihBxI4H", 16, 10, 12, 4, 6, 8, 12, 4, 1, 12, 8, 12, 4, 8)
    message += struct.pack("<ih2xII", 8, 1, 4, 0) + bytes(4)
    stream = tmp_path / "in.arrows"
    stream.write_bytes(struct.pack("<iI", -1, len(message)) + message)
    assert pa.ipc.open_stream(stream).schema.names == []
    assert "big-endian" in refusal("pack", stream, "-o", tmp_path / "t.walk")
