"""The report of an analysis."""

from isotrace.pipeline.across_runs import Stages
from isotrace.pipeline.findings import Findings
from isotrace.pipeline.request import Request


def add_report(request: Request, stages: Stages, findings: Findings) -> None:
    pass
