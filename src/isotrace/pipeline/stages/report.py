"""The stage that draws `report.html`."""

from isotrace.core.outcome import Outcome
from isotrace.formats.results import HeldResults
from isotrace.pipeline.study import Study, Work
from isotrace.report.page import draw_report


def draw(study: Study, work: Work) -> Outcome[bytes]:
    manifest = {**study.summary, "warnings": study.warnings}
    return draw_report(HeldResults(manifest, study.tables, study.settings))
