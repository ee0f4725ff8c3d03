"""The design of an experiment, from a small table or an SDRF file."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from os import PathLike

import polars as pl

from isotrace.core.errors import InputError, some_of
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.core.tables.statistics import DESIGN
from isotrace.formats.design_spelling import check_spelling
from isotrace.formats.spectra.registry import run_name
from isotrace.formats.tables.header import heading_key
from isotrace.formats.tables.reader import Table, read_table

Columns = dict[str, list[str | None]]

_DATA_FILE = "comment[data file]"
_UNKNOWN = ("not available", "not applicable")
_ISOBARIC = re.compile(r"tmt|itraq", re.IGNORECASE)

_HEADINGS = {
    "run": ("run", "run name", "raw file", "file", "file name", "data file", "spectra filepath"),
    "sample": ("sample", "sample name", "sample id", "experiment"),
    "condition": ("condition", "group", "treatment", "class", "msstats condition"),
    "fraction": ("fraction",),
    "batch": ("batch",),
    "match_group": ("match_group",),
    "replicate": (
        "replicate",
        "biological replicate",
        "bioreplicate",
        "biorep",
        "msstats bioreplicate",
    ),
    "technical": ("technical replicate", "techreplicate", "techrep"),
    "pair": ("pair", "block"),
    "subject": ("subject", "patient", "donor", "individual"),
}
_SIMILARITY_OF_A_SLIP = 0.8
# What the designs of OpenMS and MSstats must have, and what says nothing of the samples here.
_FORMALITIES = ("fractiongroup", "isotopelabeltype")
_USUAL_IN_SDRF = re.compile(
    r"characteristics|comment|factorvalue|sourcename|assayname|technologytype|materialtype"
    r"|protocolref|termsource|termaccession|unit|description|performer|date|extractname|label"
)
_NULL = ("null", "NULL")
_FRACTION = re.compile(r"[^\W\d]*[ _]?(\d{1,9}(?:[.,]\d+)?(?:[eE]\+?0?\d)?)")


def read_design(path: str | PathLike[str], runs: Sequence[str] = ()) -> pl.DataFrame:
    """One row per run, in the file's order.

    A run may be written with its folder, its suffixes or in another case. It gets the spelling
    that it has in `runs`; one that is not there is left for `check_design` to report.
    """
    return load_design(path, runs)[0]


def load_design(
    path: str | PathLike[str], runs: Sequence[str] = (), *, as_written: bool = False
) -> tuple[pl.DataFrame, list[str]]:
    """As `read_design`, with warnings. `as_written` leaves the names of the runs alone."""
    table = read_table(
        path, [_DATA_FILE, *(name for names in _HEADINGS.values() for name in names)]
    )
    given, unused = _sdrf_columns(table) if _is_sdrf(table) else _plain_columns(table, runs)
    if not given["run"]:
        raise InputError(path, "the design lists no runs", "Add one line for each run")
    empty: list[str | None] = [None] * len(given["run"])
    given = dict.fromkeys(_HEADINGS, empty) | given
    written = [str(name) for name in given["run"]]
    names = written if as_written else match_names(written, runs)
    _refuse_repeats(table, names)
    warnings = _unused_warnings(table, unused) + _check_spellings(table, given)
    _use_subjects(given)
    fractions = [_fraction(table, row, text) for row, text in enumerate(given["fraction"])]
    given["sample"] = [
        name if sample == as_written else sample
        for sample, as_written, name in zip(given["sample"], written, names, strict=True)
    ]
    samples = _samples(table, names, given, fractions)
    replicates = [one or other for one, other in zip(given["replicate"], samples, strict=True)]
    filled = {"run": names, "sample": samples, "fraction": fractions, "replicate": replicates}
    design = pl.DataFrame({name: filled.get(name, given[name]) for name in DESIGN}, schema=DESIGN)
    _refuse_divided_samples(table, design)
    _refuse_loose_injections(table, design, given["technical"])
    return design, warnings


def plain_design(runs: Sequence[str]) -> pl.DataFrame:
    """The design that applies when none is given: each run is a sample, with no conditions."""
    named = ("run", "sample", "replicate")
    columns = {name: list(runs) if name in named else [None] * len(runs) for name in DESIGN}
    return pl.DataFrame(columns, schema=DESIGN)


def match_names(written: Sequence[str], known: Sequence[str]) -> list[str]:
    """For each name the known one that it stands for, or else itself less folder and suffixes."""
    keys: list[Callable[[str], str]] = [str, _bare, _folded]
    indexes: list[dict[str, list[str]]] = [defaultdict(list) for _ in keys]
    for name in known:
        for key, index in zip(keys, indexes, strict=True):
            index[key(name)].append(name)

    endings = Counter(map(_bare, set(written)))

    def match(name: str) -> str:
        if indexes[0][name]:
            return name
        # In `WT/1` beside `KO/1`, what comes before the slash is no folder.
        whole = _has_slash(name) and not _has_suffix(name) and endings[_bare(name)] > 1
        found = [] if whole else [indexes[0][_bare(name)]]
        for key, index in zip(keys, indexes, strict=True):
            found.append([one for one in index[key(name)] if _may_be_one(name, one, whole)])
        unknown = name if whole else _bare(name)
        return next((names[0] for names in found if len(names) == 1), unknown)

    return [match(name) for name in written]


def _may_be_one(name: str, known: str, whole: bool) -> bool:
    """Two names that end alike. Files may have moved, but `WT/1` is not `KO/1`."""
    if not _has_slash(known):
        return not whole
    if not _has_slash(name) or _has_suffix(name) or (_has_suffix(known) and not whole):
        return True
    parts = (re.split(r"[\\/]", one.casefold().strip("\\/"))[-2::-1] for one in (name, known))
    return all(one == other for one, other in zip(*parts, strict=False))


def _has_slash(name: str) -> bool:
    return bool(re.search(r"[\\/]", name.strip("\\/")))


def _has_suffix(name: str) -> bool:
    return not name.rstrip("\\/").endswith(_bare(name))


def _bare(name: str) -> str:
    return run_name(re.split(r"[\\/]", name.rstrip("\\/"))[-1]) or name


def _folded(name: str) -> str:
    """Without what Windows, macOS and spreadsheets change: case, accents' form, leading zeros."""
    name = unicodedata.normalize("NFC", _bare(_bare(name))).casefold().strip(" '")
    return name.lstrip("0") if name.isdecimal() else name


def _plain_columns(table: Table, runs: Sequence[str]) -> tuple[Columns, list[str]]:
    """The columns that mean something here, and the headings of the others."""
    found = {name: table.find(*headings) for name, headings in _HEADINGS.items()}
    found["run"] = _run_heading(table, found["run"], runs)
    found["run"] = found["run"] or table.find("name") or found["sample"]
    unused = {heading_key(name): name for name in table.headings if name not in found.values()}
    for name in (name for name in DESIGN if not found[name]):
        for slip in get_close_matches(heading_key(name), unused, 1, _SIMILARITY_OF_A_SLIP):
            raise InputError(
                table.path,
                f"it has a column '{unused[slip]}' but none named '{name}'",
                f"Rename it to {name} to have it used, or to something quite different if not",
            )
    found["run"] = found["run"] or table.need("run")
    given = {
        name: table.texts(heading, required=name == "run").to_list()
        for name, heading in found.items()
        if heading
    }
    _keep_null_genotype(table, found, given)
    quiet = {*_FORMALITIES, *map(heading_key, _HEADINGS["run"])}
    if table.find("fraction group"):
        quiet.add("label")
    # A row's number, as R and pandas write it, has no heading.
    numbering = {*table.headings[:1]} & {*table.origin.unnamed}
    others = (name for name in table.headings if name not in {*found.values(), *numbering})
    return given, [name for name in others if heading_key(name) not in quiet]


def _keep_null_genotype(table: Table, found: dict[str, str | None], given: Columns) -> None:
    """`null` is a usual genotype, unless the other columns show that it marks empty cells."""
    if not found["condition"]:
        return
    cells = {name: table.cells.get_column(one).to_list() for name, one in found.items() if one}
    if any(word in cells[name] for name in set(cells) - {"condition", "sample"} for word in _NULL):
        return
    for row, condition in enumerate(cells["condition"]):
        for name in ("condition", "sample"):
            if name in cells and condition in _NULL and cells[name][row] in _NULL:
                given[name][row] = cells[name][row]


def _unused_warnings(table: Table, headings: list[str]) -> list[str]:
    filled = [name for name in headings if table.cells.get_column(name).count()]
    if not filled:
        return []
    which, it = ("column {} is", "it") if len(filled) == 1 else ("columns {} are", "them")
    batch, pair = "batch", "pair"
    if _is_sdrf(table):
        batch, pair = "comment[batch]", "characteristics[individual]"
    return [
        f"The design's {which.format(some_of(filled, 12))} not used, so the results take no "
        f"account of {it}. If a column groups samples that may be alike, such as by day, sex or "
        f"animal, head it `{batch}` or `{pair}`, or make it part of the condition. Mere notes do "
        "no harm."
    ]


def _check_spellings(table: Table, given: Columns) -> list[str]:
    warnings = []
    for column in ("condition", "batch", "pair", "subject", "match_group"):
        warnings += check_spelling(table, column, given[column])
    # Files may differ only in case, and so may the samples that are named after them.
    for column in ("sample", "replicate"):
        own = [
            None if one == run else one
            for one, run in zip(given[column], given["run"], strict=True)
        ]
        warnings += check_spelling(table, column, own, within=given["condition"])
    return warnings


def _run_heading(table: Table, usual: str | None, runs: Sequence[str]) -> str | None:
    """In MSstats's annotation, `Run` only numbers what `Raw.file` names."""

    def knows(heading: str) -> bool:
        return bool({*match_names(table.texts(heading).drop_nulls().to_list(), runs)} & {*runs})

    headings = filter(None, map(table.find, _HEADINGS["run"]))
    return next(filter(knows, headings), usual) if runs else usual


def _refuse_repeats(table: Table, names: list[str]) -> None:
    seen: set[str] = set()
    for row, name in enumerate(names):
        if name in seen:
            raise table.fault(row, f"the run '{name}' comes a second time", "Give it one line")
        seen.add(name)


def _use_subjects(given: Columns) -> None:
    """A subject is the biological unit, and also the pair if it is seen in several conditions."""
    subjects = given["subject"]
    if not any(subjects):
        return
    given["replicate"] = [a or b for a, b in zip(subjects, given["replicate"], strict=True)]
    seen = {both for both in zip(subjects, given["condition"], strict=True) if all(both)}
    if not any(given["pair"]) and len(seen) > len({subject for subject, _ in seen}):
        given["pair"] = subjects


def _fraction(table: Table, row: int, text: str | None) -> int | None:
    if text is None:
        return None
    if (found := _FRACTION.fullmatch(text)) and (
        number := float(found[1].replace(",", "."))
    ) % 1 == 0:
        return int(number)
    raise table.fault(row, f"the fraction '{text}' is not a whole number", "Number them 1, 2, 3")


def _samples(
    table: Table, runs: list[str], given: Columns, fractions: list[int | None]
) -> list[str]:
    fractionated = len(set(fractions) - {None}) > 1
    samples = []
    for row, run in enumerate(runs):
        sample = given["sample"][row]
        if sample is None and fractionated and fractions[row] is not None:
            unit = given["replicate"][row] or given["pair"][row]
            if unit is None:
                cause = f"the run '{run}' is a fraction, but of no sample"
                raise table.fault(row, cause, "Name the sample in a column `sample`")
            sample = "_".join(filter(None, (given["condition"][row], unit)))
        if sample in MATRIX_LEADING:
            raise table.fault(row, f"'{sample}' is also a column of matrix.tsv", "Rename it")
        samples.append(sample or run)
    return samples


def _refuse_loose_injections(table: Table, design: pl.DataFrame, numbers: list[str | None]) -> None:
    """Technical replicates that nothing groups would count as biological ones."""
    if len(set(numbers) - {None}) > 1 and design.n_unique(
        ["condition", "pair", "replicate"]
    ) == len(design):
        raise InputError(
            table.path,
            "it numbers technical replicates, but does not say which runs belong together",
            "Give the runs of one biological sample the same name in a column `replicate`",
        )


def _refuse_divided_samples(table: Table, design: pl.DataFrame) -> None:
    remedies = {
        "condition": "Give each sample its own name; a column `pair` links those of one subject",
        "replicate": "Runs of one sample are merged, so give each replicate its own sample name",
        "pair": "Give each sample its own name",
    }
    for (sample,), runs in design.group_by("sample", maintain_order=True):
        for column, remedy in remedies.items():
            values = runs[column].fill_null("").unique(maintain_order=True)
            if len(values) > 1:
                cause = f"the sample '{sample}' has more than one {column}: {some_of(values)}"
                raise InputError(table.path, cause, remedy)
        if 0 < runs["fraction"].null_count() < len(runs):
            cause = f"only some runs of the sample '{sample}' have a fraction"
            raise InputError(table.path, cause, "Give the fraction of each")


def _is_sdrf(table: Table) -> bool:
    return bool(table.find(_DATA_FILE) or (table.find("source name") and table.find("assay name")))


def _sdrf_columns(table: Table) -> tuple[Columns, list[str]]:
    """A source under one condition is a biological replicate, and each injection a sample."""
    runs = table.texts(table.need(_DATA_FILE), required=True).to_list()
    sources = table.texts(table.need("source name"), required=True).to_list()
    if any(_ISOBARIC.search(label or "") for label in _cells(table, "comment[label]")):
        raise InputError(
            table.path,
            "it describes isobaric labels, whose channels cannot be told apart in MS1",
            "For a matrix of channels, write a table with the columns sample and condition",
        )
    # The light and the heavy channel of a file have a line each.
    lines: dict[str, list[int]] = {}
    for row, run in enumerate(runs):
        lines.setdefault(run, []).append(row)
    labels = _cells(table, "comment[label]")
    for run, rows in lines.items():
        if len({labels[row] for row in rows}) < len(rows):
            raise table.fault(rows[-1], f"'{run}' comes again with one label", "Give it one line")
        rows.sort(key=lambda row: "heavy" not in (labels[row] or "").casefold())

    def per_run(cells: list[str | None]) -> list[str | None]:
        found = (dict.fromkeys(filter(None, (cells[row] for row in at))) for at in lines.values())
        return [" over ".join(parts) or None for parts in found]

    conditions = per_run(_conditions(table))
    numbers = per_run(_cells(table, "characteristics[biological replicate]"))
    units = _distinct_names(per_run(sources), numbers)
    injections = per_run(_cells(table, "comment[technical replicate]"))
    fractions = per_run(_cells(table, "comment[fraction identifier]"))
    samples = _distinct_names(units, conditions, injections)
    given: Columns = {
        "run": list(lines),
        "sample": samples if len(set(fractions)) > 1 else list(lines),
        "condition": conditions,
        "fraction": fractions if len(set(fractions)) > 1 else [None] * len(lines),
        "replicate": units,
        "batch": per_run(_cells(table, "comment[batch]", "characteristics[batch]")),
        "subject": per_run(_cells(table, "characteristics[individual]")),
    }
    return given, [name for name in table.headings if not _USUAL_IN_SDRF.match(heading_key(name))]


def _cells(table: Table, *names: str) -> list[str | None]:
    heading = table.find(*names)
    cells = table.texts(heading).to_list() if heading else [None] * len(table.cells)
    if heading and heading_key(heading).startswith("factorvalue"):
        written = table.cells.get_column(heading)
        cells = [one if one in _NULL else cell for one, cell in zip(written, cells, strict=True)]
    return [None if cell is None or cell.casefold() in _UNKNOWN else cell for cell in cells]


def _conditions(table: Table) -> list[str | None]:
    """What varies among the factor values: `CT=mixture;QY=50 amol` becomes `50 amol`."""
    parts: list[list[str | None]] = []
    for heading in table.headings:
        if heading_key(heading).startswith("factorvalue"):
            fields = [_fields(cell) for cell in _cells(table, heading)]
            keys = dict.fromkeys(key for found in fields for key in found)
            if "NT" in keys:
                keys.pop("AC", None)  # the accession of the name
            parts += [[found.get(key) for found in fields] for key in keys]
    parts = [part for part in parts if len(set(part)) > 1] or parts[:1]
    rows = range(len(table.cells))
    return [", ".join(filter(None, (part[row] for part in parts))) or None for row in rows]


def _fields(cell: str | None) -> dict[str, str]:
    keyed = re.findall(r"(?:^|;)\s*([A-Z]{2})=([^;]*)", cell or "")
    return {key: value.strip() for key, value in keyed} or ({"NT": cell} if cell else {})


def _distinct_names(*columns: list[str | None]) -> list[str | None]:
    """The first column, with as many of the others as tell its lines apart."""
    names = columns[0]
    for column in columns[1:]:
        kinds = Counter(name for name, _ in set(zip(names, column, strict=True)))
        names = [
            f"{name}_{part}" if kinds[name] > 1 and part else name
            for name, part in zip(names, column, strict=True)
        ]
    return names
