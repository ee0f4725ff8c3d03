"""The PSM section of mzTab 1.0."""

import re
from pathlib import Path

import polars as pl

from isotrace.chemistry.proforma import place_tags
from isotrace.core.errors import InputError
from isotrace.formats.identifications.fields import (
    decode_name,
    is_peak_list,
    numbers,
    score_columns,
    spectrum_columns,
    texts,
)
from isotrace.formats.identifications.matches import (
    EXPORT_AGAIN,
    REPEATED,
    IdentificationFile,
    TimeBasis,
    map_distinct,
    mass_from,
    matches_of,
)
from isotrace.formats.tables.reader import Table
from isotrace.formats.text import read_text

_SECTIONS = {"MTD", "COM", "PRH", "PRT", "PEH", "PEP", "PSH", "PSM", "SMH", "SML"}
_PARAMETER = re.compile(r'\[[^,]*,[^,]*,\s*"?(.*?)"?\s*,[^,]*\]')
_MODIFICATION = re.compile(r"(?:(\d{1,4}(?:\|\d{1,4})*|null)-)?([A-Za-z]+:.+)")


def read_mztab(path: Path) -> IdentificationFile:
    lines = [line for line in read_text(path).split("\n") if line and not line.isspace()]
    metadata = {}
    for line in lines:
        if line.startswith("MTD\t"):
            key, _, value = line[4:].partition("\t")
            metadata[key.strip()] = value.strip()
    if metadata.get("mzTab-version", "").endswith("-M"):
        raise InputError(path, "this is mzTab-M, for small molecules", "Give identified peptides")
    for line in lines:
        if line.split("\t", 1)[0].strip() not in _SECTIONS:
            cause = f"a line belongs to no section of mzTab: {line[:60]!r}"
            raise InputError(path, cause, EXPORT_AGAIN)
    rows = [line for line in lines if line.startswith(("PSH", "PSM"))]
    if not rows:
        return IdentificationFile(path, "mzTab", matches_of(pl.Series([], dtype=pl.String)))
    if [row for row in rows if row.startswith("PSH")] != rows[:1]:
        raise InputError(path, "its PSM rows do not follow one PSH line", EXPORT_AGAIN)
    matches = _matches(_table(path, rows), metadata)
    # The standard asks for seconds, but MaxQuant writes its minutes.
    software = " ".join(value for key, value in metadata.items() if key.startswith("software"))
    basis: TimeBasis = "unknown" if "MaxQuant" in software else "convention"
    return IdentificationFile(path, "mzTab", matches, "seconds", basis, filtered=True)


def _table(path: Path, lines: list[str]) -> Table:
    headings = [heading.strip() for heading in lines[0].rstrip("\t ").split("\t")]
    if len(set(headings)) < len(headings):
        raise InputError(path, "two of its columns have the same heading", EXPORT_AGAIN)
    rows = pl.Series(lines[1:], dtype=pl.String)
    widths = rows.str.count_matches("\t", literal=True) + 1
    used = rows.str.strip_chars_end("\t ").str.count_matches("\t", literal=True) + 1
    wrong = (widths < len(headings)) | (used > len(headings))
    for row in wrong.arg_true():
        cause = f"a row has {widths[row]} cells under {len(headings)} headings: {rows[row][:60]!r}"
        raise InputError(path, cause, f"It may be cut off or damaged. {EXPORT_AGAIN}")
    cells = rows.str.splitn("\t", len(headings)).struct.unnest()
    cleaned = [column.str.strip_chars().replace(["", "null"], None) for column in cells]
    return Table(path, pl.DataFrame(dict(zip(headings, cleaned, strict=True))))


def _matches(table: Table, metadata: dict[str, str]) -> pl.DataFrame:
    written = table.texts(table.need("sequence"))
    listed = table.texts(table.need("modifications")).fill_null("0")
    reference = table.texts(table.need("spectra_ref")).str.replace(r"\|ms_run.*", "")
    location = map_distinct(
        reference.str.extract(r"^(ms_run\[\d+\])"),
        lambda run: decode_name(metadata.get(f"{run}-location", run)),
    )
    scan, native_id = spectrum_columns(reference.str.replace(r"^[^:]*:", ""))
    if (
        numbered := texts(table, "opt_global_cv_MS:1000776_scan_number_only_nativeID_format")
    ) is not None:
        scan = scan.fill_null(spectrum_columns(numbered)[0])
    peak_lists = [name for name in location.drop_nulls().unique() if is_peak_list(name)]
    misleading = location.is_in(peak_lists) & native_id.str.starts_with("index=")
    charge = table.integers(table.need("charge"))
    times = table.texts(table.need("retention_time")).str.replace(r"\|.*", "")
    decoy = next((name for name in table.headings if "decoy" in name.lower()), None)
    matches = matches_of(
        written,
        peptide=map_distinct(written + " " + listed, _with_modifications),
        run=location.replace("null", None),
        charge=charge,
        rt_s=Table(table.path, times.to_frame()).numbers(times.name),
        scan=scan,
        native_id=pl.when(~misleading).then(native_id),
        protein=texts(table, "accession"),
        decoy=table.texts(decoy).str.to_lowercase().is_in(["1", "true", "decoy"])
        if decoy
        else None,
        calculated_mass=mass_from(numbers(table, "calc_mass_to_charge"), charge),
        measured_mass=mass_from(numbers(table, "exp_mass_to_charge"), charge),
        **score_columns(table, _score_names(table, metadata)),
    )
    return _join_repeats(matches, reference)


def _score_names(table: Table, metadata: dict[str, str]) -> dict[str, str]:
    names = {}
    for heading in table.headings:
        if parameter := _PARAMETER.fullmatch(metadata.get(f"psm_{heading}", "")):
            names[heading] = parameter[1]
        elif heading.startswith("opt_global_"):
            names[heading] = re.sub(r"^opt_global_(cv_MS:\d+_)?", "", heading)
    return names


def _join_repeats(matches: pl.DataFrame, reference: pl.Series) -> pl.DataFrame:
    """A match has one row for each of its proteins."""
    match = pl.struct("reference", "peptide", "charge", "rt_s")
    decoy = pl.col("decoy").fill_null(False)
    return (
        matches.with_columns(reference=reference)
        .with_columns(
            protein=pl.col("protein").filter(~decoy | decoy.all()).str.join(";").over(match),
            decoy=pl.col("decoy").all().over(match) & pl.col("decoy"),
            problem=pl.when(~match.is_first_distinct()).then(pl.lit(REPEATED)),
        )
        .drop("reference")
    )


def _with_modifications(text: str) -> str:
    """From `AMSSK 2-UNIMOD:35,3|4-CHEMMOD:+79.97`. What cannot be read stays, to be reported."""
    sequence, _, listed = text.partition(" ")
    tags = []
    # Parameters hold the scores of sites, and neutral losses, which leave the precursor as it is.
    for part in re.sub(r"\[[^\]]*\]", "", listed).replace(" ", "").split(","):
        if re.fullmatch(r"0|\d*-?", part):
            continue
        if not (found := _MODIFICATION.fullmatch(part)):
            return text
        position = int(found[1]) if (found[1] or "").isdigit() else None
        if position is not None and position > len(sequence) + 1:
            return text
        kind, _, value = found[2].partition(":")
        if kind.upper() == "CHEMMOD" and re.match(r"[-+]?[A-Z]", value):
            tags.append((position, f"Formula:{_signed_formula(value)}"))
        else:
            tags.append((position, found[2]))
    return place_tags(sequence, tags)


def _signed_formula(text: str) -> str:
    """`+NH4-H2O` as `N1H4H-2O-1`."""
    return "".join(
        f"{element}{sign.strip('+')}{count or 1}"
        for sign, formula in re.findall(r"([-+]?)([^-+]+)", text)
        for element, count in re.findall(r"([A-Z][a-z]?|\D)(\d*)", formula)
    )
