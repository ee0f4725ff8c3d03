"""mzIdentML 1.1 to 1.3."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import polars as pl

from isotrace.chemistry.modifications import PeptideError
from isotrace.chemistry.proforma import place_tags
from isotrace.core.errors import FormatError
from isotrace.formats.identifications.fields import (
    decode_name,
    fault,
    integer,
    is_peak_list,
    is_true,
    number,
    score_fields,
    spectrum_columns,
    text,
)
from isotrace.formats.identifications.matches import (
    SECONDS_IN,
    IdentificationFile,
    MatchList,
    TimeBasis,
    TimeUnit,
    neutral,
)
from isotrace.formats.xml_stream import Element, discard, local_name, stream_elements

Target = TypeVar("Target")

# Scan start time, retention time, retention time(s) and elution time.
_TIMES = ("MS:1000016", "MS:1000894", "MS:1001114", "MS:1000826")
_SCAN_NUMBERS = ("MS:1001115", "MS:1003057")
_TITLE = "MS:1000796"
_AVERAGE_MASSES = "MS:1001212"
_CROSS_LINKS = ("MS:1002509", "MS:1002510")
_UNITS: dict[str, TimeUnit] = {
    **dict.fromkeys(("UO:0000010", "second", "seconds", "s"), "seconds"),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute", "minutes", "min"), "minutes"),
}


def read_mzidentml(path: Path, chunks: Iterator[bytes]) -> IdentificationFile:
    reader = _Reader()
    handlers = {
        "DBSequence": reader.protein,
        "Peptide": reader.peptide,
        "PeptideEvidence": reader.evidence,
        "AdditionalSearchParams": reader.search,
        "SpectraData": reader.spectra,
        "SpectrumIdentificationResult": reader.result,
    }
    for count, element in enumerate(stream_elements(chunks, [*handlers, "ProteinAmbiguityGroup"])):
        if not count and element.getroottree().getroot().get("version", "").startswith("1.0"):
            raise FormatError("this is mzIdentML 1.0", "Export it as version 1.1 or later")
        if handler := handlers.get(local_name(element.tag)):
            handler(element)
        discard(element)
    matches = reader.matches.frame()
    scan, native_id = spectrum_columns(matches["native_id"])
    matches = matches.with_columns(scan=pl.coalesce("scan", scan), native_id=native_id)
    unit: TimeUnit = "minutes" if reader.units == {"minutes"} else "seconds"
    basis: TimeBasis = "unknown" if None in reader.units else "stated"
    return IdentificationFile(path, "mzIdentML", matches, unit, basis)


class _Reader:
    """The schema puts everything before what refers to it."""

    def __init__(self) -> None:
        self.matches = MatchList()
        self.units: set[TimeUnit | None] = set()
        self._proteins: dict[str, str] = {}
        self._peptides: dict[str, tuple[str, str]] = {}
        self._evidence: dict[str, tuple[str, bool, str | None]] = {}
        self._runs: dict[str, str] = {}
        self._average = False
        self._results = 0

    def protein(self, element: Element) -> None:
        self._proteins[text(element, "id")] = text(element, "accession")

    def peptide(self, element: Element) -> None:
        sequence = (element.findtext("{*}PeptideSequence") or "").strip()
        residues = list(sequence)
        for change in element.iterchildren("{*}SubstitutionModification"):
            if 0 < (place := integer(change, "location") or 0) <= len(residues):
                residues[place - 1] = text(change, "replacementResidue")
        tags = [(integer(m, "location"), _tag(m)) for m in element.iterchildren("{*}Modification")]
        try:
            self._peptides[text(element, "id")] = sequence, place_tags("".join(residues), tags)
        except PeptideError as error:
            raise fault(element, f"has a modification out of place ({error})") from None

    def evidence(self, element: Element) -> None:
        protein = _referred(self._proteins, element, "dBSequence_ref")
        facts = protein, is_true(element, "isDecoy"), element.get("peptide_ref")
        self._evidence[text(element, "id")] = facts

    def search(self, element: Element) -> None:
        self._average |= any(term.get("accession") == _AVERAGE_MASSES for term in element)

    def spectra(self, element: Element) -> None:
        location = decode_name(element.get("location") or element.get("name") or "")
        self._runs[text(element, "id")] = location

    def result(self, element: Element) -> None:
        self._results += 1
        run = _referred(self._runs, element, "spectraData_ref")
        terms = {term.get("accession"): term for term in element.iterchildren("{*}cvParam")}
        reference = element.get("spectrumID", "")
        if is_peak_list(run) and not any(key in reference for key in ("scan", "cycle=")):
            title = terms[_TITLE].get("value", "") if _TITLE in terms else ""
            reference = "" if title.isdigit() or title.startswith("index=") else title
        scans = next((terms[key].get("value", "") for key in _SCAN_NUMBERS if key in terms), "")
        shared = {
            "run": None if run in ("", "UNKNOWN") else run,
            "spectrum": self._results,
            "native_id": reference,
            "scan": int(scans) if scans.isdecimal() and len(scans) < 13 else None,
            "rt_s": self._time(terms),
        }
        items = list(element.iterchildren("{*}SpectrumIdentificationItem"))
        ranks = [integer(item, "rank") or 0 for item in items]
        for item, rank in zip(items, ranks, strict=True):
            # OpenMS counts ranks from 0.
            self.matches.add({**shared, "rank": rank + (0 in ranks), **self._item(item)})

    def _item(self, item: Element) -> dict[str, object]:
        values, terms, evidence = {}, {}, []
        for child in item:
            if child.get("peptideEvidence_ref") is not None:
                evidence.append(_referred(self._evidence, child, "peptideEvidence_ref"))
            elif (value := child.get("value")) is not None:
                values[child.get("name", "")] = value
                terms[child.get("accession")] = child
        if item.get("peptide_ref") is None and evidence:  # it is optional in 1.1
            item.set("peptide_ref", evidence[0][2] or "")
        written, peptide = _referred(self._peptides, item, "peptide_ref")
        charge = integer(item, "chargeState")
        calculated = None if self._average else number(item, "calculatedMassToCharge")
        targets = [protein for protein, decoy, _ in evidence if not decoy]
        fields = score_fields(values) | {
            "written": written,
            "peptide": peptide,
            "charge": charge,
            "protein": ";".join(targets or [protein for protein, _, _ in evidence]),
            "decoy": bool(evidence) and not targets,
            "passed": item.get("passThreshold") is None or is_true(item, "passThreshold"),
            "calculated_mass": neutral(calculated, charge),
            "measured_mass": neutral(number(item, "experimentalMassToCharge"), charge),
        }
        if (time := self._time(terms)) is not None:
            fields["rt_s"] = time
        return fields

    def _time(self, terms: dict[str, Element]) -> float | None:
        for key in _TIMES:
            if key in terms and (time := number(terms[key], "value")) is not None:
                written = terms[key].get("unitAccession"), terms[key].get("unitName", "").lower()
                unit = _UNITS.get(written[0]) or _UNITS.get(written[1])
                self.units.add(unit)
                return time * SECONDS_IN[unit or "seconds"]
        return None


def _tag(modification: Element) -> str:
    """Every way that the file names it; ProForma takes the first that it knows."""
    terms = list(modification.iterchildren("{*}cvParam"))
    accessions = [term.get("accession", "") for term in terms]
    if any(accession in _CROSS_LINKS for accession in accessions):
        return "#XL1"
    options = [accession for accession in accessions if accession.upper().startswith("UNIMOD:")]
    if (mass := number(modification, "monoisotopicMassDelta")) is not None:
        options.append(f"{mass:+}" if abs(mass) > 1e-4 else "+0")
    options += [accession for accession in accessions if accession.startswith("MOD:")]
    names = [term.get("value") or term.get("name", "") for term in terms]
    return "|".join(options or names) or "unnamed"


def _referred(targets: dict[str, Target], element: Element, attribute: str) -> Target:
    if (name := text(element, attribute)) not in targets:
        raise fault(element, f"refers to '{name}', which the file does not define")
    return targets[name]
