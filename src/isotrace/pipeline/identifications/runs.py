"""Which run each name in an identification file stands for."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from unicodedata import normalize

from isotrace.core.errors import InputError, some_of
from isotrace.formats.identifications.matches import IdentificationFile
from isotrace.formats.spectra.registry import run_name, run_suffixes

# Of peak lists and of the results of searches.
_SEARCH_SUFFIXES = (
    r"\.(mgf|ms2|pkl|dta|mzid|mzidentml|pep|pepxml|xml|idxml|mztab|psmtsv|pin|pout|psms|sage|comet"
    r"|target|decoy|tsv|txt|csv|xlsx|parquet|gz|bz2)"
)
# What MetaMorpheus, MSFragger and the Prophets add to the name of a run.
_ADDITIONS = re.compile(r"^interact-|([-_](calib|calibrated|uncalibrated|averaged|rank\d+))+$")
_RENAME = "Name the runs as their files are named, less the suffixes"


def match_runs(
    files: Sequence[IdentificationFile], runs: Mapping[str, Path | None] | None
) -> tuple[list[dict[str, str]], list[str]]:
    """For each file, the run of each name that has one; and warnings. "" is the lack of a name."""
    written = [file.matches["run"].fill_null("").unique().sort().to_list() for file in files]
    pairs = list(zip(files, written, strict=True))
    if runs is None:
        return [
            {name: _stem(name or file.path.name) for name in names} for file, names in pairs
        ], []
    known = _Runs(runs)
    matched = [
        {name: run for name in names if (run := known.find(name, file.path, len(names) == 1))}
        for file, names in pairs
    ]
    foreign = [
        (file, [name or file.path.name for name in names if name not in found])
        for (file, names), found in zip(pairs, matched, strict=True)
    ]
    if any(matched):
        warnings = [
            f"{file.path}: the identifications of {some_of(names)} are left out, since the runs "
            f"are {some_of(runs)}."
            for file, names in foreign
            if names
        ]
        return matched, warnings + _merged(files, matched)
    stated = {_stem(name).casefold() for names in written for name in names}
    several = len(stated) > 1 or any(len(names) > 1 for names in written)
    if len(runs) != 1 or several or (stated == {""} and len(files) > 1):
        file, names = foreign[0]
        if written[0] == [""]:
            cause = f"it does not name its run, and is not named after one of {some_of(runs)}"
            raise InputError(file.path, cause, "Add a column run, or name the file as its run")
        cause = f"its runs {some_of(names)} match none of those given, {some_of(runs)}"
        raise InputError(file.path, cause, _RENAME)
    (only,) = runs
    warnings = [
        f"{file.path} is of the run '{names[0]}', which is taken for the only run given, '{only}'."
        for file, names in pairs
        if names[0]
    ]
    return [{names[0]: only} for names in written], warnings


class _Runs:
    def __init__(self, runs: Mapping[str, Path | None]) -> None:
        self._exact = {name: {name} for name in runs}
        self._loose: dict[str, set[str]] = defaultdict(set)
        for name, path in runs.items():
            for alias in (name, run_name(path) if path else name):
                self._loose[_folded(_stem(alias))].add(name)

    def find(self, name: str, file: Path, alone: bool) -> str | None:
        """A file that names no run may be named after it, or lie in a folder that is."""
        own = [file.name, file.absolute().parent.name] if alone else []
        for candidate in [name] if name else own:
            stem = _stem(candidate)
            found = (
                self._exact.get(candidate)
                or self._exact.get(_last_part(candidate))
                or self._exact.get(stem)
                or self._loose.get(_folded(stem))
                or self._loose.get(_ADDITIONS.sub("", _folded(stem)))
                or set()
            )
            if len(found) > 1:
                cause = f"its run '{candidate}' could be any of {some_of(sorted(found))}"
                raise InputError(file, cause, _RENAME)
            if found:
                return next(iter(found))
        return None


def _merged(files: Sequence[IdentificationFile], matched: list[dict[str, str]]) -> list[str]:
    warnings = []
    for file, found in zip(files, matched, strict=True):
        names = defaultdict(list)
        for name, run in found.items():
            names[run].append(name)
        warnings += [
            f"{file.path}: {some_of(same)} are all taken for the run '{run}'."
            for run, same in names.items()
            if len(same) > 1
        ]
    return warnings


def _last_part(name: str) -> str:
    """The path may be from another operating system."""
    return re.split(r"[/\\]", name.strip().rstrip("/\\"))[-1]


def _stem(name: str) -> str:
    return re.sub(rf"(?i)(?<=.)({run_suffixes()}|{_SEARCH_SUFFIXES})+$", "", _last_part(name))


def _folded(name: str) -> str:
    return normalize("NFC", name).casefold()
