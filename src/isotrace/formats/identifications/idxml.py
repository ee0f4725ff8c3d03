"""OpenMS's idXML."""

from collections.abc import Iterator
from pathlib import Path

from isotrace.chemistry.notations import respell
from isotrace.formats.identifications.fields import (
    fault,
    integer,
    is_peak_list,
    is_true,
    number,
    score_fields,
    score_roles,
    spectrum_columns,
    text,
)
from isotrace.formats.identifications.matches import (
    IdentificationFile,
    MatchList,
    map_distinct,
    neutral,
)
from isotrace.formats.xml_stream import Element, discard, local_name, stream_elements


def read_idxml(path: Path, chunks: Iterator[bytes]) -> IdentificationFile:
    matches = MatchList()
    proteins: dict[str, str] = {}
    decoys: set[str] = set()
    runs: list[str] = []
    names = ("ProteinHit", "ProteinIdentification", "PeptideIdentification", "IdentificationRun")
    for count, element in enumerate(stream_elements(chunks, names)):
        kind = local_name(element.tag)
        if kind == "ProteinHit":
            proteins[text(element, "id")] = text(element, "accession")
            if _parameters(element).get("target_decoy") == "decoy":
                decoys.add(text(element, "accession"))
        elif kind == "PeptideIdentification":
            for match in _identification(element, runs, proteins, decoys):
                matches.add(match | {"spectrum": count})
        else:
            listed = (
                _parameters(element).get("spectra_data", "").removeprefix("[").removesuffix("]")
            )
            runs = [name.strip().replace("\\|", ",") for name in listed.split(",") if name.strip()]
        discard(element)
    frame = matches.frame()
    scan, native_id = spectrum_columns(frame["native_id"])
    peptide = map_distinct(frame["written"], lambda written: respell(written, whole_masses=True))
    frame = frame.with_columns(scan=scan, native_id=native_id, peptide=peptide)
    return IdentificationFile(path, "idXML", frame, time_basis="convention")


def _identification(
    element: Element, runs: list[str], proteins: dict[str, str], decoys: set[str]
) -> Iterator[dict[str, object]]:
    facts = _parameters(element)
    run = facts.get("file_origin") if len(runs) != 1 else runs[0]
    if (index := facts.get("id_merge_index", "")).isdecimal() and int(index[:9]) < len(runs):
        run = runs[int(index)]
    elif run is None and runs:
        raise fault(element, f"does not say from which of {len(runs)} runs it comes")
    reference = element.get("spectrum_reference") or facts.get("spectrum_reference", "")
    if reference.startswith("index=") and is_peak_list(run):
        reference = ""
    name = element.get("score_type") or "score"
    sign = 1 if is_true(element, "higher_score_better") else -1
    hits = list(element.iterchildren("{*}PeptideHit"))
    scores = [score and sign * score for score in (number(hit, "score") for hit in hits)]
    # Hits are in the order of their merit, which equal q-values no longer show.
    in_order = score_roles((name,)).q_value is not None
    for place, (hit, score) in enumerate(zip(hits, scores, strict=True)):
        values = _parameters(hit)
        charge = integer(hit, "charge")
        references = hit.get("protein_refs", "").split()
        if unknown := [key for key in references if key not in proteins]:
            raise fault(hit, f"refers to '{unknown[0]}', which the file does not define")
        holders = [proteins[key] for key in references]
        better = sum(score is not None and other is not None and other > score for other in scores)
        yield score_fields({name: hit.get("score", "")} | values) | {
            "run": run,
            "written": text(hit, "sequence"),
            "charge": charge,
            "rt_s": number(element, "RT"),
            "native_id": reference,
            "rank": 1 + (place if in_order and score == scores[0] else better),
            "protein": ";".join([name for name in holders if name not in decoys] or holders),
            "decoy": values.get("target_decoy") == "decoy",
            "score": score,
            "score_name": name,
            "oriented": True,
            "measured_mass": neutral(number(element, "MZ"), charge),
        }


def _parameters(element: Element) -> dict[str, str]:
    parameters = element.iterchildren("{*}UserParam", "{*}userParam")
    return {each.get("name", ""): each.get("value", "") for each in parameters}
