"""Which run each name in an identification file stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from unicodedata import normalize

from isotrace.core.errors import InputError, some_of
from isotrace.formats.identifications.fields import decode_name
from isotrace.formats.identifications.matches import IdentificationFile
from isotrace.formats.spectra.registry import run_name, run_suffixes
from isotrace.pipeline.identifications.doubts import MOST_NAMED, Doubt, warnings_by_cause

# Of peak lists and of the results of searches.
_SEARCH_SUFFIXES = (
    r"\.(mgf|ms2|pkl|dta|mzid|mzidentml|pep|pepxml|xml|idxml|mztab|psmtsv|pin|pout|psms|sage|comet"
    r"|target|decoy|tsv|txt|csv|xlsx|parquet|gz|bz2)"
)
# What MetaMorpheus, MSFragger and the Prophets add to the name of a run.
_ADDITIONS = re.compile(r"^interact-|([-_](calib|calibrated|uncalibrated|averaged|rank\d+))+$")
# What tells a replicate, a fraction or a sibling from the run that its name starts with.
_NUMBERED = re.compile(
    r"([\W_]+(r|rep|f|fr|frac|fraction|inj|run|t)?[\W_]?\d{1,2}|[a-z]{1,2})(?![a-z\d])"
)
BARE_RUNS = "where peptides can be named only by transfer from other runs"
_GUESSED = (
    "Identifications were taken for those of a run with another name: {}. If they are not of that "
    "run, peptides are put on wrong peaks: leave their file out, or give their own run."
)
_MERGED = (
    "Several names in the identifications were taken for one run: {}. If they are different runs, "
    "peptides are put on wrong peaks: give the runs different file names."
)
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
    guesses = _match_by_start(pairs, matched, known)
    foreign = [
        (file, [name or file.path.name for name in names if name not in found])
        for (file, names), found in zip(pairs, matched, strict=True)
    ]
    if any(matched):
        left_out = [name for _, names in foreign for name in names]
        doubts = [*_unmatched(left_out, runs, matched), *guesses, *_merged(matched)]
        return matched, warnings_by_cause(doubts)
    stated = {_stem(name).casefold() for names in written for name in names}
    several = len(stated) > 1 or any(len(names) > 1 for names in written)
    if len(runs) != 1 or several or (stated == {""} and len(files) > 1):
        file, names = foreign[0]
        if written[0] == [""]:
            cause = f"it does not name its run, and is not named after one of {some_of(runs)}"
            remedy = "Add a column run, or begin the file's name with that of its run"
            raise InputError(file.path, cause, remedy)
        cause = f"its runs {some_of(names)} match none of those given, {some_of(runs)}"
        raise InputError(file.path, cause, _RENAME)
    (only,) = runs
    doubts = [Doubt(_GUESSED, f"'{names[0]}' for '{only}'") for names in written if names[0]]
    return [{names[0]: only} for names in written], warnings_by_cause(doubts)


def _match_by_start(
    files: list[tuple[IdentificationFile, list[str]]], matched: list[dict[str, str]], known: "_Runs"
) -> list[Doubt]:
    """A file of one run, and of none so far, goes to the run with whose name its own starts.

    `A1_2` may be another run than `A1`, and so may a run that the file names. Such a file is taken
    only for a run that has no surer one, and is warned of.
    """
    guesses = []
    for (file, names), found in zip(files, matched, strict=True):
        if found or len(names) > 1:
            continue
        (name,) = names
        run, rest = known.starting(name)
        if run is None:
            run, rest = known.starting(file.path.name)
        if run is not None and (name or _NUMBERED.match(rest)):
            guesses.append((found, name, run, name or file.path.name))
        elif run is not None:
            found[name] = run
    served = {run for found in matched for run in found.values()}
    doubts = []
    for found, name, run, shown in guesses:
        if run not in served:
            found[name] = run
            doubts.append(Doubt(_GUESSED, f"'{shown}' for '{run}'"))
    return doubts


def _unmatched(names: list[str], runs: Iterable[str], matched: list[dict[str, str]]) -> list[Doubt]:
    """Names without a run and runs without a name are, where both occur, one mistake."""
    served = {run for found in matched for run in found.values()}
    bare = [run for run in runs if run not in served]
    causes = []
    if names:
        causes.append(
            f"The identifications of {some_of(dict.fromkeys(names), MOST_NAMED)} are left out, "
            "since no run of that name was given."
        )
    if bare:
        causes.append(f"There are no identifications for {some_of(bare, MOST_NAMED)}, {BARE_RUNS}.")
    remedy = (
        "If that is not meant, give the missing files, or name the runs in the identifications "
        "as their spectrum files are named."
    )
    return [Doubt("{} " + remedy, " ".join(causes))] if causes else []


class _Runs:
    def __init__(self, runs: Mapping[str, Path | None]) -> None:
        self._exact = {name: {name} for name in runs}
        self._loose: dict[str, set[str]] = defaultdict(set)
        for name, path in runs.items():
            for alias in (name, run_name(path) if path else name):
                # Some formats give names as URLs, which their readers decode.
                for spelling in (alias, decode_name(alias)):
                    self._loose[_folded(_stem(spelling))].add(name)

    def starting(self, name: str) -> tuple[str | None, str]:
        """The run with the longest name that this starts with, and the rest. `A10` is not `A1`."""
        stem = _folded(_stem(decode_name(name)))
        for text in (stem, _ADDITIONS.sub("", stem)):
            for end in range(len(text), 0, -1):
                runs, rest = self._loose.get(text[:end], set()), text[end:]
                apart = not rest[:1].isalnum() or (text[end - 1].isdigit() and rest[0].isalpha())
                if runs and apart:
                    return next(iter(runs)) if len(runs) == 1 else None, rest
        return None, ""

    def find(self, name: str, file: Path, alone: bool) -> str | None:
        """A file that names no run may be named after it, or lie in a folder that is."""
        own = [file.name, file.absolute().parent.name] if alone else []
        for candidate in [name, decode_name(name)] if name else own:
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


def _merged(matched: list[dict[str, str]]) -> list[Doubt]:
    doubts = []
    for found in matched:
        names = defaultdict(list)
        for name, run in found.items():
            names[run].append(name)
        doubts += [
            Doubt(_MERGED, f"{some_of(same)} for '{run}'")
            for run, same in names.items()
            if len(same) > 1
        ]
    return doubts


def _last_part(name: str) -> str:
    """The path may be from another operating system."""
    return re.split(r"[/\\]", name.strip().rstrip("/\\"))[-1]


def _stem(name: str) -> str:
    return re.sub(rf"(?i)(?<=.)({run_suffixes()}|{_SEARCH_SUFFIXES})+$", "", _last_part(name))


def _folded(name: str) -> str:
    return normalize("NFC", name).casefold()
