"""Dotted names that lead into a table's cell: JSON text, a map or a list."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import pyarrow as pa

from streambound.errors import naming, show
from streambound.readers.arrays import single_values
from streambound.readers.batch import Batch, table_of
from streambound.readers.options import ReadJob
from streambound.text.normalize import inside


def reached(batches: Iterator[Batch], job: ReadJob) -> Generator[Batch, None, None]:
    """Take the part that was meant of each cell that a reader, by `job.inner`, gave whole."""
    found, examples = set[str](), dict[str, object]()
    isolated = job.options.isolated
    for batch in batches:
        if not job.inner:
            yield batch
            continue
        columns = {name: batch.data[name] for name in job.columns}
        for name, rest in job.inner.items():
            cells = columns[name].to_pylist()
            with naming(job.name):
                values = inside(cells, rest, isolated=isolated)
            found |= {name} if values is not None else set()
            examples[name] = examples.get(name) or next(filter(None, cells), None)
            columns[name] = (
                pa.nulls(len(cells))
                if values is None
                else single_values(values, name, batch.locate)
            )
        yield replace(batch, data=table_of(columns, len(batch.data)))
    absent = [name for name in examples if name not in found]
    if absent and job.absent is not None and len(absent) < len(job.columns):
        job.absent.update(absent)
    elif absent:
        name = absent[0]
        raise job.error(
            f"there is no column {show(name)}, and no cell of "
            f"{show(name.removesuffix(f'.{job.inner[name]}'))} "
            f"has {show(job.inner[name])} inside it; one of them is {show(examples[name], 200)}"
        )
