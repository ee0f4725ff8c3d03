"""Checks on input and output paths, made before any long work begins."""

import glob
import hashlib
import os
import re
import tempfile
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.formats.spectra.registry import run_name


def name_inputs(inputs: Iterable[str | PathLike[str]]) -> dict[str, Path]:
    """Each input by its run name, in natural order of the names whatever order they came in."""
    named: dict[str, Path] = {}
    for path in expand_wildcards(inputs):
        name = run_name(os.path.abspath(path))  # noqa: PTH100 (links keep their names)
        if name in MATRIX_LEADING:
            raise InputError(path, f"'{name}' is also a column of matrix.tsv", "Rename the file")
        if name in named and named[name].resolve() != path.resolve():
            raise InputError(
                path,
                f"it would be the run '{name}', and so would {named[name]}",
                "Rename one of the two, or leave it out",
            )
        named.setdefault(name, path)
    if not named:
        raise InputError("inputs", "none were given", "Name at least one mzML or mzXML file")
    return {name: named[name] for name in sorted(named, key=natural_key)}


def expand_wildcards(inputs: Iterable[str | PathLike[str]]) -> list[Path]:
    """Windows shells pass `*.mzML` on as it is. A pattern with no match stays, to be reported."""
    paths = []
    for given in (os.fspath(path) for path in inputs):
        # Brackets are common in real names, so only * and ? are wild.
        pattern = given.replace("[", "[[]")
        matches = [] if os.path.lexists(given) else sorted(glob.glob(pattern))  # noqa: PTH207
        paths += [Path(match) for match in matches or [given]]
    return paths


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts `run2` before `Run10`."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            path, f"it cannot be read ({error.strerror})", "Check the disk or network drive"
        ) from error


def prepare_folder(folder: Path) -> None:
    """Create a folder, and make sure that it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (FileExistsError, NotADirectoryError):
        raise InputError(folder, "a file is in the way of this folder", "Choose another") from None
    except OSError as error:
        raise InputError(
            folder, f"results cannot be written here ({error.strerror})", "Choose another folder"
        ) from error


def prepare_table(target: Path, inputs: Iterable[Path]) -> None:
    """Make sure that a table can be written under this name."""
    if target.is_dir():
        raise InputError(target, "this is a folder", "Give a file name, such as features.tsv")
    refuse_overwriting([target], inputs)
    if run_name(target) != target.name:
        raise InputError(
            target,
            "this is the name of a spectrum file or an archive, but the result is a table",
            "End the name with .tsv, .csv or .parquet",
        )
    if target.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(
            target, "isotrace does not write workbooks", "End the name with .tsv, which Excel opens"
        )
    prepare_folder(target.parent)


def one_input(given: Path) -> Path:
    """The file that a name or pattern stands for."""
    first, *others = expand_wildcards([given])
    if others:
        raise InputError(
            given, f"{len(others) + 1} files match", "Name one, or give them all to `isotrace run`"
        )
    return first


def refuse_overwriting(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    sources = list(inputs)
    for target in targets:
        if any(same_file(target, source) for source in sources):
            raise InputError(
                target, "this input would be overwritten by the result", "Write somewhere else"
            )


def same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
