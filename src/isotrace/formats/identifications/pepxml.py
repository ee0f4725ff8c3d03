"""pepXML, from a search engine or from the Trans-Proteomic Pipeline."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from isotrace.chemistry.modifications import C_TERMINUS, N_TERMINUS, PeptideError
from isotrace.chemistry.notations import mass_difference
from isotrace.chemistry.proforma import place_tags
from isotrace.formats.identifications.fields import (
    fault,
    integer,
    is_true,
    number,
    score_fields,
    text,
)
from isotrace.formats.identifications.matches import REJECTED, IdentificationFile, MatchList
from isotrace.formats.xml_stream import Element, discard, local_name, stream_elements

_SEARCHED_TOLERANCE_DA = 0.002


def read_pepxml(path: Path, chunks: Iterator[bytes]) -> IdentificationFile:
    matches, search = MatchList(), _Search()
    searches: dict[str | None, _Search] = {}
    names = ("search_summary", "spectrum_query", "analysis_summary", "msms_run_summary")
    for count, element in enumerate(stream_elements(chunks, names)):
        kind = local_name(element.tag)
        if kind == "search_summary":
            search = searches[element.get("search_id")] = _Search(element)
        elif kind == "spectrum_query":
            shared = _query(element) | {"spectrum": count}
            for hit in element.iterfind("{*}search_result/{*}search_hit"):
                own = searches.get(hit.getparent().get("search_id", "1"), search)
                matches.add(shared | _hit(hit, own))
        else:
            search, searches = _Search(), {}
        discard(element)
    return IdentificationFile(path, "pepXML", matches.frame())


class _Search:
    """What a search_summary says of masses and modifications."""

    def __init__(self, summary: Element | None = None) -> None:
        self.average = summary is not None and summary.get("precursor_mass_type") == "average"
        self.fixed: dict[str, str] = {}
        self._searched: list[tuple[str, float, float]] = []
        kinds = ("{*}aminoacid_modification", "{*}terminal_modification")
        for entry in [] if summary is None else summary.iterchildren(*kinds):
            site = entry.get("aminoacid") or entry.get("terminus", "").lower()
            whole, difference = number(entry, "mass"), number(entry, "massdiff")
            if not whole or not difference:
                continue
            self._searched.append((site, whole, difference))
            # For a residue, `protein_terminus` says which one; for a terminus, yes or no.
            protein = entry.get("protein_terminus", "").upper()
            limited = entry.get("peptide_terminus") or (
                protein if site.isupper() else protein == "Y"
            )
            if entry.get("variable") == "N" and not limited:
                self.fixed[site] = self.tag(site, text(entry, "mass"))

    def tag(self, site: str, whole: str) -> str:
        """The file gives the mass of the whole residue or terminus."""
        if not self.average:
            return _difference(site, whole)
        for searched, mass, difference in self._searched:
            if searched == site and abs(mass - float(whole)) < _SEARCHED_TOLERANCE_DA:
                return f"{difference:+.0f}"
        return mass_difference(float(whole), site, 0)


def _query(query: Element) -> dict[str, object]:
    name = query.get("spectrum", "")
    run = query.getparent().get("base_name")
    return {
        "run": run or (name.rsplit(".", 3)[0] if name.count(".") >= 3 else None),
        "charge": integer(query, "assumed_charge"),
        "rt_s": number(query, "retention_time_sec"),
        "scan": integer(query, "start_scan") or None,
        "native_id": query.get("spectrumNativeID") or query.get("native_id"),
        "measured_mass": number(query, "precursor_neutral_mass"),
    }


def _hit(hit: Element, search: _Search) -> dict[str, object]:
    sequence = text(hit, "peptide")
    proteins, values = [hit.get("protein", "")], {}
    tags: dict[int, str] = {}
    for child in hit:
        kind = local_name(child.tag)
        if kind == "search_score":
            values[child.get("name", "")] = child.get("value", "")
        elif kind == "alternative_protein":
            proteins.append(child.get("protein", ""))
        elif kind == "modification_info":
            tags = _tags(child, sequence, search)
        elif kind == "analysis_result" and len(child) and child[0].get("probability"):
            values[child.get("analysis", "")] = child[0].get("probability")
    for site, tag in search.fixed.items():  # some writers list only the variable ones
        for position in _positions(sequence, site):
            tags.setdefault(position, tag)
    try:
        peptide = place_tags(sequence, tags.items())
    except PeptideError as error:
        raise fault(hit, f"has a modification out of place ({error})") from None
    return score_fields(values) | {
        "written": sequence,
        "peptide": peptide,
        "rank": integer(hit, "hit_rank"),
        # MSFragger gives the whole FASTA header.
        "protein": ";".join([name.split(maxsplit=1)[0] for name in proteins if name.strip()]),
        "calculated_mass": None if search.average else number(hit, "calc_neutral_pep_mass"),
        "problem": REJECTED if is_true(hit, "is_rejected") else None,
    }


def _tags(info: Element, sequence: str, search: _Search) -> dict[int, str]:
    tags = {}
    termini = (
        (0, N_TERMINUS, "mod_nterm_mass"),
        (len(sequence) + 1, C_TERMINUS, "mod_cterm_mass"),
    )
    for position, site, attribute in termini:
        if number(info, attribute):
            tags[position] = search.tag(site, info.get(attribute))
    for entry in info.iterchildren("{*}mod_aminoacid_mass"):
        place = integer(entry, "position") or 0
        if not 0 < place <= len(sequence) or not number(entry, "mass"):
            raise fault(entry, f"has no mass, or no position within {sequence}")
        tags[place] = search.tag(sequence[place - 1], entry.get("mass"))
    return tags


def _positions(sequence: str, site: str) -> list[int]:
    if site in (N_TERMINUS, C_TERMINUS):
        return [0 if site == N_TERMINUS else len(sequence) + 1]
    if site not in sequence:
        return []
    return [place for place, residue in enumerate(sequence, 1) if residue == site]


@lru_cache(maxsize=4096)
def _difference(site: str, whole: str) -> str:
    return mass_difference(float(whole), site, len(whole.strip().partition(".")[2].rstrip("0")))
