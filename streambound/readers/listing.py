"""Lists the columns of an input, each with the text that selects it in a read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streambound.readers.folders import partition_names
from streambound.readers.formats import headers_of
from streambound.readers.options import Header, ReadOptions
from streambound.readers.source import Readable, name_of
from streambound.text.normalize import fold, matches


class ListedColumn(NamedTuple):
    """One column of an input.

    Attributes
    ----------
    name
        What people call it. It may be blank, or be the name of another column too.
    selector
        What to pass to `read`: the name, or the position where the name is blank, repeated or
        hard to type. It is None if the column cannot be read, and `problem` then says why.
    position
        Its position from 1, as text, if that selects it.
    """

    name: str
    selector: str | None
    problem: str = ""
    position: str = ""


def list_columns(
    sources: Sequence[Readable],
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    *,
    names: Sequence[str] | None = None,
    wanted: Iterable[str] = (),
    start_only: bool = False,
) -> list[ListedColumn]:
    """Return the columns of inputs that are read together. JSON is read to its end for this.

    Parameters
    ----------
    names
        What messages call each source.
    wanted
        Columns that will be read as well. They can decide the sheet, and the row of a header.
    start_only
        Read only the start of JSON, and so miss any field that first occurs later.

    Examples
    --------
    >>> import io
    >>> [column.selector for column in list_columns([io.BytesIO(b"plan,n,n\\npro,4,5\\n")])]
    ['plan', '2', '3']
    """
    wanted = list(wanted)
    files = [
        _columns(header)
        for source, name in zip(sources, names or map(name_of, sources), strict=True)
        for header in headers_of(source, options, name, wanted, start_only=start_only)
        if header.names
    ]
    found: dict[tuple[str, object], ListedColumn] = {}
    seen: Counter[tuple[str, object]] = Counter()
    for columns in files:
        folds = Counter(fold(column.name) for column in columns)
        for at, column in enumerate(columns):
            # Files may spell a name differently, unless one file has both spellings.
            is_plain = column.selector == column.name and folds[fold(column.name)] == 1
            identity = fold(column.name), None if is_plain else column.selector or at
            found.setdefault(identity, column)
            seen[identity] += 1
    return [
        column
        if seen[identity] >= len(files) or column.problem
        else ListedColumn(column.name, None, "not in every file")
        for identity, column in found.items()
    ]


def _columns(header: Header) -> list[ListedColumn]:
    stripped = [name.strip() for name in header.names]
    uses = Counter(stripped)
    columns = []
    spellings: set[str] = set()
    for at, name in enumerate(stripped):
        title, place = header.titles.get(at, name), str(at + 1)
        if at in header.nested:
            columns.append(ListedColumn(title, None, "lists"))
        elif not header.has_positions:
            if fold(name) not in spellings:  # A read takes `Plan` and `plan` for one field.
                problem = "" if name and "\0" not in name else "needs a name of its own"
                columns.append(ListedColumn(name, None if problem else name, problem))
            spellings.add(fold(name))
        else:
            # A position that is the name of another column selects that one.
            named = matches(place, stripped)
            place = "" if len(named) == 1 and named != [at] else place
            unique = name if uses[name] == 1 else ""
            is_typed = unique.isprintable() and at not in header.titles
            selector = (unique or place) if is_typed else (place or unique)
            problem = "" if selector else "needs a name of its own"
            columns.append(ListedColumn(title, selector or None, problem, place))
    given = dict.fromkeys(partition_names(header.source))
    return columns + [ListedColumn(n, n) for n in given if n and not matches(n, stripped)]
