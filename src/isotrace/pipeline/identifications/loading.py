"""From identification files to one filtered table of the runs at hand."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.chemistry.proforma import parse_proforma, proforma_mass
from isotrace.core.arrays import Ints
from isotrace.core.errors import InputError, listed, some_of
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import IdSettings
from isotrace.core.tables.ions import PROTEIN_SEPARATOR
from isotrace.formats.fasta import Proteins, read_fasta
from isotrace.formats.identifications.matches import (
    MASSES,
    NO_CHARGE,
    NO_TIME,
    IdentificationFile,
    map_distinct,
    mark,
)
from isotrace.formats.identifications.peptides import OPEN_SEARCH, WRONG_MASS
from isotrace.formats.identifications.reading import read_identifications
from isotrace.formats.paths import expand_wildcards, natural_key
from isotrace.pipeline.identifications.doubts import MOST_NAMED, Doubt, warnings_by_cause
from isotrace.pipeline.identifications.filtering import Identifications, filter_matches
from isotrace.pipeline.identifications.runs import BARE_RUNS, match_runs

_KEY_RESIDUES = 7  # one byte each, in a 64-bit number
_FEW = 0.01  # Any search has such a share of odd matches.
# These never write their fixed modifications into the peptides, or need not.
_OMIT_FIXED = ("MaxQuant", "Percolator", "mzTab")

_NO_RUN = "its run is not among those analysed"
_UNCHECKED = (
    "There are no masses in {} to check the peptides by, so they are taken as written. Comet "
    "leaves fixed modifications and labels out of them: if it searched with any, give its .pin."
)
_WRITE_PROFORMA = "Write every modification into the peptide, as in AC[Carbamidomethyl]M[+15.995]K"
_REMEDIES = {
    OPEN_SEARCH: f"{_WRITE_PROFORMA}. For wide isolation, raise ids.max_precursor_offset_da",
    NO_CHARGE: "Add the charges",
    NO_TIME: "Add the retention times",
}


def load_identifications(
    paths: Iterable[str | PathLike[str]],
    runs: Mapping[str, Path | None] | None,
    settings: IdSettings | None = None,
    *,
    fasta: str | PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Identifications:
    """Read, name, and filter. No spectra are read, so `rt_s` waits for `settle_times`.

    `runs` are the runs' names, with their files where there are any. With None, the runs are
    those that the identifications name.
    """
    settings = settings or IdSettings()
    files, empty = _read_files(paths, settings, progress)
    inferred, notes = _of_masses(files)
    names, unmatched = match_runs(files, runs)
    warnings = inferred + unmatched
    # A run that an empty file leaves without identifications has just been warned of.
    served = {run for found in names for run in found.values()}
    (warnings if served.issuperset(runs or ()) else notes).extend(empty)
    rows = pl.concat(
        file.matches.with_columns(
            file=pl.lit(index, pl.Int64),
            named=pl.col("run"),
            run=map_distinct(file.matches["run"].fill_null(""), names[index].get),
        )
        for index, file in enumerate(files)
    )
    rows, bases, unrated = filter_matches(rows, files, settings.q_value)
    warnings += unrated
    rows = mark(rows, pl.col("run").is_null(), _NO_RUN)
    # What would have been left out anyway is nothing to warn of.
    wanted = rows.filter("accepted", ~pl.col("decoy"), pl.col("run").is_not_null())
    for index, file in enumerate(files):
        _refuse_unusable(file, wanted.filter(file=index), settings)
    for text, serious in _unusable(wanted, files):
        (warnings if serious else notes).append(text)
    if fasta is not None:
        rows, absent = _with_proteins(rows, Path(fasta))
        warnings += absent
    warnings += _all_filtered(rows, wanted)
    rows = rows.drop("accepted")
    sources = [
        {
            "file": str(file.path),
            "format": file.format,
            "psms": file.psms,
            "q_values": basis,
            "time_unit": file.time_unit,
            "time_unit_from": file.time_basis,
            "masses_checked": _has_masses(file),
            "notes": list(file.notes),
        }
        for file, basis in zip(files, bases, strict=True)
    ]
    return Identifications(rows, tuple(sources), tuple(warnings), tuple(notes))


def _read_files(
    paths: Iterable[str | PathLike[str]], settings: IdSettings, progress: Progress
) -> tuple[list[IdentificationFile], list[str]]:
    given = sorted(expand_wildcards(paths), key=lambda path: natural_key(str(path)))
    distinct = list({path.resolve(): path for path in given}.values())
    if not distinct:
        raise InputError("identifications", "no file was given", "Name at least one")
    files = []
    for done, path in enumerate(distinct):

        def report(share: float, done: int = done) -> None:
            progress((done + share) / len(distinct))

        files.append(read_identifications(path, settings, report))
    empty = [file for file in files if not file.psms]
    if len(empty) == len(files):
        raise InputError(empty[0].path, "it holds no identifications", "Check that the search ran")
    for file in files:
        if file.psms and file.lacks:
            raise InputError(
                file.path,
                f"it cannot be matched to spectra, since it lacks {' and '.join(file.lacks)}",
                "Give the engine's own result, or a table with run, peptide, charge and rt_s",
            )
    cause = (
        "There are no identifications in {}, so nothing is taken from there. Check that the "
        "search ran."
    )
    warnings = warnings_by_cause(Doubt(cause, str(file.path)) for file in empty)
    return [file for file in files if file.psms], warnings


def _of_masses(files: list[IdentificationFile]) -> tuple[list[str], list[str]]:
    """Warnings and notes on the modifications that were worked out from the files' masses."""
    doubts, usual = [], []
    for file in files:
        if file.format == "Percolator" and not _has_masses(file):
            usual.append(Doubt(_UNCHECKED, str(file.path)))
        for note in file.notes:
            if file.format.startswith(_OMIT_FIXED) and "Unimod" not in note:
                usual.append(Doubt(f"{{}}: {note}.", str(file.path)))
            else:
                check = (
                    "Names and quantities are those of the peptides so modified. Check that this "
                    "is what was searched."
                )
                doubts.append(Doubt(f"{{}}: {note}. {check}", str(file.path)))
    return warnings_by_cause(doubts), warnings_by_cause(usual)


def _has_masses(file: IdentificationFile) -> bool:
    return any(file.matches[name].count() for name in MASSES)


def _refuse_unusable(file: IdentificationFile, rows: pl.DataFrame, settings: IdSettings) -> None:
    """Of the matches that were good enough, too many cannot be used."""
    unknown = rows.drop_nulls("unknown_modification")
    if len(unknown) and not settings.skip_unknown_modifications:
        names = unknown["unknown_modification"].unique(maintain_order=True)
        raise InputError(
            file.path,
            f"it has modifications that are not known: {some_of(names)}, as in "
            f"{unknown['written'][0]}",
            "Write a Unimod name or a mass, as in M[Oxidation] or M[+15.9949]. Or set "
            f"ids.modifications to '{names[0]} = <mass>', or set ids.skip_unknown_modifications",
        )
    for (problem,), group in rows.drop_nulls("problem").group_by("problem", maintain_order=True):
        mostly_wrong = problem == WRONG_MASS and len(group) > len(rows) / 2
        if mostly_wrong or not rows["problem"].has_nulls():
            remedy = _REMEDIES.get(str(problem), _WRITE_PROFORMA)
            raise InputError(file.path, _cause(group, len(rows)), remedy)


def _unusable(rows: pl.DataFrame, files: list[IdentificationFile]) -> Iterator[tuple[str, bool]]:
    """For each reason, what was lost to it; and whether that is more than a few in any file."""
    sizes = dict(rows["file"].value_counts().iter_rows())
    for (problem,), group in rows.drop_nulls("problem").group_by("problem", maintain_order=True):
        lost = dict(sorted(group["file"].value_counts().iter_rows()))
        paths = listed([str(files[index].path) for index in lost], MOST_NAMED)
        text = f"{paths}: {_cause(group, sum(sizes[index] for index in lost))}."
        serious = any(count > _FEW * sizes[index] for index, count in lost.items())
        remedy = _REMEDIES.get(str(problem), _WRITE_PROFORMA)
        yield f"{text} They give no quantity. {remedy}." if serious else text, serious


def _cause(lost: pl.DataFrame, among: int) -> str:
    """Of matches with one problem."""
    shown = some_of(lost["written"].drop_nulls().unique(maintain_order=True), 3)
    first = lost.row(0, named=True)
    cause = f"{len(lost):,} of {among:,} identifications cannot be used"
    cause += f", such as {shown}" * bool(shown) + f": {first['problem']}"
    return cause + _mass_example(first) if first["problem"] in (WRONG_MASS, OPEN_SEARCH) else cause


def _all_filtered(rows: pl.DataFrame, wanted: pl.DataFrame) -> list[str]:
    """Of runs that have matches but keep none. A file of which none passes has its own warning."""
    passing = rows.filter("accepted", ~pl.col("decoy"))["file"].unique().implode()
    named = rows.filter(pl.col("file").is_in(passing))["run"].drop_nulls().unique()
    bare = sorted(set(named) - set(wanted.filter(pl.col("problem").is_null())["run"]))
    if not bare:
        return []
    return [
        f"No identification passed the filters for {some_of(bare, MOST_NAMED)}, {BARE_RUNS}. "
        "identifications.tsv gives each one's reason. Check the search of these runs."
    ]


def _mass_example(row: dict[str, Any]) -> str:
    stated = row["calculated_mass" if row["problem"] == WRONG_MASS else "measured_mass"]
    return f" ({row['peptide']} weighs {proforma_mass(row['peptide']):.4f} Da, not {stated:.4f})"


def _with_proteins(rows: pl.DataFrame, fasta: Path) -> tuple[pl.DataFrame, list[str]]:
    """Peptides that come without proteins get those of the FASTA file."""
    needy = pl.col("protein").is_null() & pl.col("problem").is_null() & ~pl.col("decoy")
    peptides = rows.filter(needy)["peptide"].unique().sort()
    if peptides.is_empty():
        return rows, []
    # A spectrum does not tell isoleucine from leucine.
    folded = {text: parse_proforma(text).sequence.replace("I", "L") for text in peptides}
    found = _proteins_of(set(folded.values()), read_fasta(fasta))
    proteins = map_distinct(rows["peptide"], lambda text: found.get(folded.get(text, "")))
    rows = rows.with_columns(protein=pl.when(needy).then(proteins).otherwise("protein"))
    absent = [text for text in peptides if folded[text] not in found]
    warning = (
        f"{len(absent):,} of {len(peptides):,} peptides are in no protein of {fasta}, such as "
        f"{some_of(absent, 3)}. They are quantified, but count for no protein. Give the FASTA "
        "file that was searched."
    )
    return rows, [warning] if absent else []


def _proteins_of(sequences: Iterable[str], proteins: Proteins) -> dict[str, str]:
    """Each sequence is looked up by its first residues, among all such words of the proteome."""
    text = "\n".join(proteins.sequences).replace("I", "L").encode()
    ends = np.cumsum([len(sequence) + 1 for sequence in proteins.sequences])
    words = _words(text)
    order = np.argsort(words)
    words = words[order]
    holders: dict[str, set[int]] = defaultdict(set)
    for sequence in sequences:
        start = sequence.encode()[:_KEY_RESIDUES]
        limits = [int.from_bytes(start.ljust(_KEY_RESIDUES, fill)) for fill in (b"\0", b"\xff")]
        first, last = np.searchsorted(words, [limits[0], limits[1] + 1])
        for place in order[first:last].tolist():
            if text.startswith(sequence.encode(), place):
                holders[sequence].add(int(np.searchsorted(ends, place, side="right")))
    return {
        sequence: PROTEIN_SEPARATOR.join(sorted({proteins.accessions[index] for index in found}))
        for sequence, found in holders.items()
    }


def _words(text: bytes) -> Ints:
    letters = np.frombuffer(text + bytes(_KEY_RESIDUES), np.uint8)
    words = np.zeros(len(text), np.int64)
    for offset in range(_KEY_RESIDUES):
        words = words << 8 | letters[offset : offset + len(text)]
    return words
