"""Stores state columns about as small as xz, and reads any row without decompressing a page."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Protocol, SupportsIndex, final, overload, type_check_only

import pyarrow as pa

__all__ = ["Column", "Table", "__version__", "append", "compact", "open", "sql", "write"]
__version__: str

@type_check_only
class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...

@type_check_only
class _ArrowArray(Protocol):
    def __arrow_c_array__(self, requested_schema: Any = None) -> tuple[object, object]: ...

@type_check_only
class _TableProvider(Protocol):
    def __datafusion_table_provider__(self, session: Any) -> object: ...

def write(
    data: _ArrowStream | _ArrowArray,
    path: str | os.PathLike[str],
    *,
    entity: str | None = None,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    code: Literal["auto", "phrase", "counted", "pointwise", "regular"] = "auto",
    profile: Literal["fast", "balanced", "small"] = "balanced",
    graphs: Mapping[str, Iterable[tuple[Any, Any]]] | None = None,
    sorted_by: Sequence[str] | None = None,
    threads: int = 0,
    overwrite: bool = False,
) -> None:
    """Write a table as a .walk file, which appears only once it is complete."""

def append(
    data: _ArrowStream | _ArrowArray,
    path: str | os.PathLike[str],
    *,
    entity: str | None = None,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    code: Literal["auto", "phrase", "counted", "pointwise", "regular"] = "auto",
    profile: Literal["fast", "balanced", "small"] = "balanced",
    id: str | None = None,
    partition_by: Literal["day", "month", "year"] | None = None,
    widen: bool = False,
) -> int:
    """Add a table to a directory in one commit, and return the number of rows that it added."""

def compact(
    path: str | os.PathLike[str],
    *,
    entity: str | None = None,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    code: Literal["auto", "phrase", "counted", "pointwise", "regular"] = "auto",
    profile: Literal["fast", "balanced", "small"] = "balanced",
    partition_by: Literal["day", "month", "year"] | None = None,
    unique: Sequence[str] | None = None,
) -> int | None:
    """Merge the files of each partition into one. With `unique`, return how many rows went."""

def sql(
    query: str, /, **tables: str | os.PathLike[str] | Table | _ArrowStream | _ArrowArray
) -> pa.RecordBatchReader:
    """Run SQL on the tables that the keywords name, and return the rows of its last statement."""

def open(path: str | os.PathLike[str]) -> Table:
    """Open a .walk file, or a directory of them."""

@final
class Table:
    """A stored table, whose rows are read only when they are asked for."""

    @property
    def schema(self) -> pa.Schema: ...
    @property
    def num_rows(self) -> int: ...
    def column(self, name: str) -> Column:
        """One column, which stays compressed."""
    def take(self, rows: Iterable[SupportsIndex], columns: Sequence[str] | None = None) -> pa.Table:
        """The given rows, which may repeat, be in any order, and count from the end."""
    def to_arrow(self, columns: Sequence[str] | None = None) -> pa.Table:
        """All rows."""
    def with_row_id(self, name: str = "row_id") -> _TableProvider:
        """The table for DataFusion, with a last column that numbers the rows from 0."""
    def __len__(self) -> int: ...
    def __arrow_c_schema__(self) -> object: ...
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...
    def __datafusion_table_provider__(self, session: Any) -> object: ...

@final
class Column:
    """One column of a table, or a slice of one. It decodes only the rows that are asked for."""

    @property
    def name(self) -> str: ...
    @property
    def type(self) -> pa.DataType: ...
    def take(self, rows: Iterable[SupportsIndex]) -> pa.Array:
        """The given rows, which may repeat, be in any order, and count from the end."""
    def to_arrow(self) -> pa.ChunkedArray:
        """All rows."""
    def to_pylist(self) -> list[Any]:
        """All rows, as Python's values."""
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    @overload
    def __getitem__(self, index: SupportsIndex, /) -> Any: ...
    @overload
    def __getitem__(self, index: slice, /) -> Column: ...
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...
