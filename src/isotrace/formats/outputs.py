"""The files that a command writes: it replaces only its own, and those all or none."""

import filecmp
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from isotrace.core.errors import InputError, listed
from isotrace.formats.paths import prepare_folder

Writer = Callable[[Path], object]
IsOurs = Callable[[Path], bool]

_HEAD_BYTES = 1 << 20


def refuse_foreign(paths: Iterable[Path], is_ours: IsOurs) -> None:
    """Raises InputError if any of these files is somebody else's. An empty one holds nothing."""
    taken = (path for path in paths if os.path.isfile(path) and path.stat().st_size)  # noqa: PTH113
    if foreign := [path for path in taken if not is_ours(path)]:
        others = f", and so would {listed([one.name for one in foreign[1:]])}" * (len(foreign) > 1)
        raise InputError(
            foreign[0],
            f"this command did not write this file, but it would be replaced{others}",
            "Write somewhere else, or move or delete what is in the way",
        )


def refuse_locked(paths: Iterable[Path]) -> None:
    """Excel on Windows locks the file that it shows."""
    for path in paths:
        try:
            path.open("r+b").close()
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(
                path,
                f"it cannot be replaced ({error.strerror})",
                "Close it if it is open in Excel or another program, or choose another folder",
            ) from error


def replace_all(
    writers: Mapping[Path, Writer], is_ours: IsOurs, obsolete: Collection[Path] = ()
) -> None:
    """Write every file, and remove the `obsolete` ones; or, after an error, change nothing."""
    token = f".isotrace-{os.urandom(4).hex()}"
    # Following a link updates the file that it points to, as an ordinary write would.
    places = {path: Path(os.path.realpath(path)) for path in writers} | {p: p for p in obsolete}
    drafts = {path: place.parent / token / path.name for path, place in places.items()}
    try:
        for path, write in writers.items():
            if places[path].exists() and not places[path].is_file():
                raise InputError(path, "this is not an ordinary file", "Give another name")
            with _blaming(path, drafts[path]):
                prepare_folder(drafts[path].parent)
                write(drafts[path])
        refuse_foreign(writers, lambda path: is_ours(path) or is_copy(path, drafts[path]))
        refuse_locked(places)
        _swap({places[path]: draft for path, draft in drafts.items()})
    finally:
        for folder in {draft.parent for draft in drafts.values()}:
            shutil.rmtree(folder, ignore_errors=True)


def is_copy(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return filecmp.cmp(one, other, shallow=False)
    return False


def head_of(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as handle:
        return handle.read(_HEAD_BYTES)
    return b""


def is_table_of(path: Path, columns: Collection[str]) -> bool:
    """Whether it begins as our table with these columns does, and nobody has added a column."""
    head = head_of(path)
    names = re.split(r"[\t,;]", head.decode("utf-8-sig", "replace").partition("\n")[0].strip())
    if head.startswith(b"PAR1"):
        with suppress(OSError, pl.exceptions.PolarsError):
            names = pl.scan_parquet(path, glob=False).collect_schema().names()
    return (
        names[0] == next(iter(columns)) and len(columns) / 2 < len(names) and {*names} <= {*columns}
    )


@contextmanager
def _blaming(path: Path, draft: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if Path(error.source) not in (draft, draft.parent):
            raise
        remedy = f"{error.remedy}. Earlier results here are untouched"
        raise InputError(path, error.cause, remedy) from error


def _swap(drafts: Mapping[Path, Path]) -> None:
    """The old files wait beside the drafts until all new ones are in place."""
    moves = [
        (place, draft.parent / f"{number}.old")
        for number, (place, draft) in enumerate(drafts.items())
        if os.path.lexists(place)
    ] + [(draft, place) for place, draft in drafts.items() if draft.exists()]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        for source, target in reversed(done):
            target.replace(source)
        if not isinstance(error, OSError):
            raise
        raise InputError(
            next(path for path in moves[len(done)] if path in drafts),
            f"it cannot be replaced ({error.strerror})",
            "Close it if it is open in another program. Earlier results here are untouched",
        ) from error
