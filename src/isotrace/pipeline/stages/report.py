"""The stage that gives the verdict, and draws `report.html`."""

from isotrace.core.outcome import Outcome
from isotrace.formats.results import HeldResults
from isotrace.pipeline.study import Study, Work
from isotrace.report.page import draw_report


def draw(study: Study, work: Work) -> Outcome[bytes]:
    manifest = {**study.summary, "warnings": study.warnings}
    drawn = draw_report(HeldResults(manifest, study.tables, study.settings))
    return Outcome(drawn.value, {"verdict": drawn.summary["verdict"]}, drawn.summary["warnings"])
