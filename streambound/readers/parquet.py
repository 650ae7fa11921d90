"""Read Parquet files."""

from __future__ import annotations

import os
import uuid
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streambound.errors import InputError, show
from streambound.readers.arrays import column_of
from streambound.readers.batch import Batch, table_of
from streambound.readers.columns import select
from streambound.readers.options import MIB, Header, ReadJob
from streambound.readers.source import Progress

_ROWS = 1 << 18
# A column that takes more for each row is not mostly indices into a dictionary.
_VARIED_BYTES = 8


def read_parquet(file: IO[bytes], job: ReadJob, progress: Progress | None) -> Iterator[Batch]:
    try:
        yield from _batches(file, job, progress)
    except InputError:
        raise
    except pa.ArrowNotImplementedError as error:
        raise job.error(
            f"Arrow cannot read this kind of Parquet ({show(str(error), 160)}); "
            "save it again with the usual encodings"
        ) from None
    except (pa.ArrowException, OSError, ValueError) as error:
        raise job.damaged("Parquet file", error) from None


def _batches(file: IO[bytes], job: ReadJob, progress: Progress | None) -> Iterator[Batch]:
    size = file.seek(0, os.SEEK_END)
    index = pq.ParquetFile(file, coerce_int96_timestamp_unit="us")
    leaves = list(_leaves(index.schema_arrow))
    dotted = [".".join(path) for path, _ in leaves]
    chosen = [leaves[i] for i in select(dotted, job)]
    if job.headers is not None:
        nested = frozenset(i for i, (_, kind) in enumerate(leaves) if pa.types.is_nested(kind))
        job.headers.append(Header(job.name, dotted, nested=nested))
        return
    for column, (_, kind) in zip(job.columns, chosen, strict=True):
        if pa.types.is_nested(kind) and column not in job.inner:
            raise job.error(f"column {show(column)} holds {show(str(kind))}, not single values")
    meta = index.metadata
    job.check_size(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
    names = list(dict.fromkeys(".".join(path) for path, _ in chosen))
    reader = pq.ParquetFile(
        file,
        metadata=meta,
        read_dictionary=_in_dictionaries(meta, names, limited=job.options.max_bytes is not None),
        buffer_size=MIB,
        pre_buffer=False,
        # Nanoseconds would wrap around outside the years 1677 to 2262.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )
    rows, expanded, held = 0, 0, list[pa.Table]()
    for batch in reader.iter_batches(_ROWS, columns=names, use_threads=False):
        expanded += max(batch.nbytes, batch.num_rows)
        job.check_size(expanded)
        columns = {
            column: _column(batch, path)
            for column, (path, _) in zip(job.columns, chosen, strict=True)
        }
        held.append(table_of(columns, batch.num_rows))
        # Each batch has a cost for each of its keys, so small row groups are joined.
        if (
            (count := sum(map(len, held))) >= _ROWS
            or not columns
            or sum(t.nbytes for t in held) > 8 * MIB
        ):
            yield Batch(_concatenated(held), partial(_locate, job, rows))
            rows, held = rows + count, []
        if progress is not None:
            progress(size * rows // max(meta.num_rows, 1), size)
    if held:
        yield Batch(_concatenated(held), partial(_locate, job, rows))
    if progress is not None:
        progress(size, size)


def _concatenated(tables: list[pa.Table]) -> pa.Table:
    return tables[0] if len(tables) == 1 else pa.concat_tables(tables)


def _in_dictionaries(meta: pq.FileMetaData, names: list[str], *, limited: bool) -> list[str]:
    """As a dictionary, a long text that is repeated stays one, so `limited` input is read so.

    One of ids or times costs more than it saves, and Arrow cannot make one of deltas.
    """
    wanted = {meta.schema.column(at).path for at in range(meta.num_columns)}.intersection(names)
    sizes = Counter[str]()
    for group in map(meta.row_group, range(meta.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            sizes[column.path_in_schema] += column.total_uncompressed_size
            if any(encoding.startswith("DELTA") for encoding in column.encodings):
                wanted.discard(column.path_in_schema)
    most = _VARIED_BYTES * max(meta.num_rows, _ROWS)
    return sorted(name for name in wanted if limited or sizes[name] < most)


def _leaves(fields: pa.Schema | pa.StructType) -> Iterator[tuple[tuple[str, ...], pa.DataType]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from (((field.name, *path), kind) for path, kind in _leaves(field.type))
        else:
            yield (field.name,), field.type


def _column(batch: pa.RecordBatch, path: tuple[str, ...]) -> pa.Array:
    column = batch.column(path[0])
    for name in path[1:]:
        column = pc.struct_field(column, [name])
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if pa.types.is_dictionary(column.type) and len(column.dictionary) > len(column):
        # Each batch of a row group comes with the dictionary of all.
        used = column.indices.dictionary_encode()
        column = pa.DictionaryArray.from_arrays(
            used.indices, column.dictionary.take(used.dictionary)
        )
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        column = column.dictionary_encode()
    if pa.types.is_dictionary(column.type) and pa.types.is_binary(column.type.value_type):
        column = _as_text(column)
    elif pa.types.is_fixed_size_binary(column.type):  # UUIDs, mostly
        texts = [None if raw is None else _hex(raw) for raw in column.to_pylist()]
        column = column_of(texts).cast(pa.string())
    # Arrow takes a file's word that its text is UTF-8. It has checked the indices.
    (column.dictionary if pa.types.is_dictionary(column.type) else column).validate(full=True)
    return column


def _as_text(column: pa.DictionaryArray) -> pa.Array:
    """Older writers do not mark text as text. What is not UTF-8 is spelled in hexadecimal."""

    def spell(raw: bytes) -> str:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return _hex(raw)

    texts = column_of([spell(raw) for raw in column.dictionary.to_pylist()])
    return pa.DictionaryArray.from_arrays(column.indices, texts.cast(pa.string()))


def _hex(raw: bytes) -> str:
    return str(uuid.UUID(bytes=raw)) if len(raw) == 16 else raw.hex()


def _locate(job: ReadJob, before: int, row: int) -> str:
    return job.at(f"row {before + row + 1}")
