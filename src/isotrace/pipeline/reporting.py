"""The report of an analysis."""

from isotrace.pipeline.across_runs import gather
from isotrace.pipeline.findings import Findings
from isotrace.pipeline.lcms.detection import OVERVIEW_TABLES
from isotrace.pipeline.per_run import DETECT
from isotrace.pipeline.report_file import REPORT, make_report
from isotrace.pipeline.request import Request
from isotrace.pipeline.run_tables import Stages

STEP = "Drawing the report"


def add_report(request: Request, stages: Stages, findings: Findings) -> None:
    for name in () if request.maldi else OVERVIEW_TABLES:
        if len(table := gather(stages, DETECT, name)):
            findings.tables[name] = table
    with findings.reporter.step(STEP):
        manifest = findings.summaries | {"warnings": findings.warnings}
        report = make_report(findings.tables.held, manifest, request.settings)
    findings.files[REPORT] = report.write
    findings.warn(report.warnings)
