"""Which files of a folder or an archive hold events, and the columns that their folders name."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from streambound.errors import show
from streambound.readers.options import ReadJob
from streambound.text.normalize import matches

# As Hadoop and Spark pass over them, and what systems leave beside people's files.
_HIDDEN = re.compile(
    r"(^|/)(\.(?!\.?/)|_[^/=]*(/|$))|(\.crc|_\$folder\$|(^|/)(Thumbs\.db|desktop\.ini|~\$[^/]*))$"
)
_MARKERS = re.compile(
    r"(^|/)(\.|__MACOSX/|_(SUCCESS|started|committed|metadata|common_metadata|temporary|spark_metadata))|\.crc$|\$|\.(db|ini)$"
)
_TABLES = re.compile(r"(^|/)(_delta_log/|\.hoodie/|metadata/[^/]*\.metadata\.json$)")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def walk(folder: str | os.PathLike[str]) -> Iterator[str]:
    """Each file once, by its path from the folder, whatever links lead to it."""

    def fail(error: OSError) -> None:
        raise error

    seen = {os.path.realpath(folder)}

    def is_new(path: str) -> bool:
        count = len(seen)
        seen.add(os.path.realpath(path))
        return len(seen) > count

    for root, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = (name for name in sorted(folders) if is_new(os.path.join(root, name)))
        paths = filter(is_new, (os.path.join(root, name) for name in sorted(files)))
        yield from (os.path.relpath(path, folder).replace(os.sep, "/") for path in paths)


def data_files(paths: Iterable[str], job: ReadJob) -> list[str]:
    """In order of name. An archive's only file is read whatever it is called."""
    everything = sorted(paths)
    if any(map(_TABLES.search, everything)):
        raise job.error(
            "this is a Delta, Iceberg or Hudi table, whose folder keeps rows that were since "
            "replaced; export it as plain Parquet, or use the Spark adapter"
        )
    passed = [path for path in everything if _HIDDEN.search(path)]
    unusual = [path for path in passed if not _MARKERS.search(path)]
    if not (files := sorted(set(everything) - set(passed))) and len(unusual) == 1:
        return unusual
    if not files:
        raise job.error("it holds no file of events")
    if unusual:
        job.notify(f"passing over {show(unusual, 200)}, as names that start with _ are not data")
    return files


def partitions(path: str, job: ReadJob) -> dict[str, str | None]:
    """The wanted columns that folders such as ``plan=pro`` give."""
    pairs, names = _partition_pairs(path), partition_names(path)
    found = {column: pairs[at[-1]][1] for column in job.columns if (at := matches(column, names))}
    return {column: None if text == _NO_VALUE else unquote(text) for column, text in found.items()}


def partition_names(path: str) -> list[str]:
    """The names of all the columns that a file's folders give."""
    return [unquote(name) for name, _ in _partition_pairs(path)]


def _partition_pairs(path: str) -> list[tuple[str, str]]:
    return [part.partition("=")[::2] for part in re.split(r"[/\\]", path)[:-1] if "=" in part]
