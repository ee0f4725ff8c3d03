"""What is worth knowing of sound results. It is no fault, so it draws no warning."""

from collections.abc import Callable, Iterator
from typing import Any

from isotrace.core.errors import listed
from isotrace.report.material import Material

# With fewer peptides, the gaps between them rival the cut-off of Mass Deviance.
SMALL_DIGEST = 50_000


def list_notes(material: Material) -> list[str]:
    return [*_of_maldi(material), *_of_quality(material)]


def _of_maldi(material: Material) -> Iterator[str]:
    if not material.maldi:
        return
    if not material.timed and _runs_with(material, lambda own: own["series"]["fractions"] > 1):
        yield (
            "No times were given (--fraction-s, --preset or an --order table), so the column rt_s "
            "holds fraction numbers."
        )
    if not material.settings.series.standards_mz:
        yield "No standards were given (--standards), so nothing has checked the files' masses."
    elif runs := _runs_with(material, lambda own: "neighbours" in own["series"]["calibration"]):
        yield (
            f"Some fractions of {runs} show no standards, and were calibrated on the peaks that "
            "they share with their neighbours. See fractions.tsv."
        )


def _of_quality(material: Material) -> Iterator[str]:
    judged = [(run, record.get("quality", {})) for run, record in material.records.items()]
    for table in material.entry("quality", "tables").values():
        judged += table["runs"].items()
    rough = [
        run
        for run, quality in judged
        if any(own["isotope_null"] == "assumed" for own in quality.get("channels", {}).values())
    ]
    if runs := listed(list(dict.fromkeys(rough))):
        yield f"With so few features in {runs}, the marks of low confidence in qc.tsv are rough."
    digest = material.entry("quality", "digest")
    warned = material.command == "qc" or material.settings.quality.method == "published"
    if not warned and digest.get("fasta") and digest["peptides"] < SMALL_DIGEST:
        yield (
            f"{digest['fasta']} gives only {digest['peptides']:,} peptides, so Mass Deviance in "
            "qc.tsv is high for those of any other protein."
        )


def _runs_with(material: Material, has: Callable[[dict[str, Any]], object]) -> str:
    return listed([run for run, record in material.records.items() if has(record)])
