"""Parquet files that carry their settings. docs/data-format.md describes them."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pdifmp.common import reads
from pdifmp.common.atomic import atomically
from pdifmp.errors import DamagedFileError
from pdifmp.version import __version__

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 3

File = str | os.PathLike[str]
Columns = Mapping[str, Any]


def do_without_pandas() -> None:
    """Keep pyarrow from importing pandas, which would double the time of a short job.

    pyarrow looks for pandas only once, when it first converts an array. So pandas is hidden for
    that moment, and can still be imported afterwards.
    """

    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, finder := SimpleNamespace(find_spec=find_spec))
    pa.chunked_array([pa.array(np.zeros(0))]).to_numpy()
    sys.meta_path.remove(finder)


def write(
    file: File,
    table: Columns | pa.Table,
    kind: str,
    settings: Mapping[str, Any],
    *,
    group_rows: int = 2**20,
    **facts: Any,
) -> None:
    """Store a table, whole or not at all. The same arguments give the same bytes."""
    text = json.dumps(stamp(kind, settings) | facts | reads.so_far())
    # pandas shows the second entry as DataFrame.attrs.
    table = pa.table(table).replace_schema_metadata({"pdifmp": text, "PANDAS_ATTRS": text})
    with atomically(os.path.expanduser(file)) as scratch, pa.OSFile(str(scratch), "wb") as sink:
        pq.write_table(
            table.combine_chunks(),
            sink,
            row_group_size=group_rows,
            use_dictionary=[field.name for field in table.schema if not _measured(field)],
            write_page_checksum=True,
        )


def stamp(kind: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metadata that every stored result has: the versions, its kind and settings."""
    versions = {"format_version": FORMAT_VERSION, "package_version": __version__}
    return versions | {"kind": kind, "seed": settings["seed"], "settings": settings}


def stamped(table: "pd.DataFrame", kind: str, settings: Mapping[str, Any]) -> "pd.DataFrame":
    """Give a table the version and the settings as `attrs`, which its `to_parquet` keeps."""
    table.attrs = stamp(kind, settings)
    return table


def _measured(field: pa.Field) -> bool:
    """Return whether a column holds measured floats, which a dictionary would not compress."""
    return pa.types.is_floating(field.type) and field.name not in ("t", "v")


@contextmanager
def opened(file: File) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
    """Yield a Parquet file and its metadata. Raise `DamagedFileError` if a checksum fails."""
    sys.audit("open", os.path.expanduser(file), "r", os.O_RDONLY)  # for the record of reads.py
    # Not a Python file, which pyarrow's threads may still hold at exit, aborting the process.
    with pa.OSFile(os.path.expanduser(file)) as source:
        try:
            parquet = pq.ParquetFile(source, pre_buffer=False, page_checksum_verification=True)
            yield parquet, _metadata(file, parquet)
        except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError) as error:
            raise DamagedFileError(file, str(error).splitlines()[0].rstrip(".")) from None


def _metadata(file: File, parquet: pq.ParquetFile) -> dict[str, Any]:
    text = (parquet.schema_arrow.metadata or {}).get(b"pdifmp")
    if text is None:
        raise DamagedFileError(file, "it lacks the metadata that pdifmp writes")
    metadata = json.loads(text)
    if metadata["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{os.fspath(file)} has format version {metadata['format_version']}, and this pdifmp "
            f"reads up to {FORMAT_VERSION}; upgrade to pdifmp {metadata['package_version']}"
        )
    return metadata


def read(file: File, kind: str | None = None) -> tuple[pa.Table, dict[str, Any]]:
    """Return a stored table and its metadata. Raise if it is not of the given `kind`."""
    with opened(file) as (parquet, metadata):
        if kind not in (None, metadata["kind"]):
            raise ValueError(
                f"{os.fspath(file)} holds a {metadata['kind']!r}, not a {kind!r}; "
                "open it with pandas.read_parquet"
            )
        return parquet.read(use_threads=False), metadata


def columns_of(table: pa.Table) -> dict[str, np.ndarray]:
    """Return a table's columns as NumPy arrays, by name."""
    return {name: table[name].to_numpy() for name in table.column_names}


def stack(records: Mapping[str, Columns]) -> pa.Table:
    """Join tables with different columns into one, whose column `record` tells them apart."""
    tables = [pa.table(columns) for columns in records.values()]
    tables = [
        table.add_column(0, "record", pa.repeat(record, len(table)))
        for record, table in zip(records, tables, strict=True)
    ]
    return pa.concat_tables(tables, promote_options="default")


def unstack(table: pa.Table, record: str, names: Iterable[str]) -> list[np.ndarray]:
    """Return some columns of one of the tables that `stack` joined."""
    import pyarrow.compute as pc  # it is slow to import, and most jobs do without it

    rows = table.filter(pc.field("record") == record)
    return [rows[name].to_numpy() for name in names]
