"""The stage that sets each run's ranges beside the ions, so that not measured is not absent."""

import numpy as np
import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.tables.ions import COVERAGE
from isotrace.pipeline.study import Study, Work
from isotrace.stats.coverage import Coverage, find_cuts, settle_mz
from isotrace.stats.unequal_ranges import describe_ranges


def cover(study: Study, work: Work) -> Outcome[Coverage]:
    table, cells = _ranges(study), study.ions.quantities
    cells = cells.with_columns(find_cuts(cells, table))
    coverage = Coverage(table, study.ions.rows, cells, study.design)
    timed = all(record.get("timed", True) for record in study.summary["runs"].values())
    short, warnings = describe_ranges(coverage, study.ions.rows, study.design, timed=timed)
    summary = {"cut_peaks": int(cells["cut"].sum()), **short}
    return Outcome(coverage, {"coverage": summary}, warnings, {"coverage": table})


def _ranges(study: Study) -> pl.DataFrame:
    rows, slack = [], []
    for run in study.runs:
        for channel, own in sorted(study.summary["runs"][run]["recorded"].items()):
            for times_s in own["times_s"]:
                common_s = study.scales.time_s(run, np.array(times_s)).tolist()
                pace = own["step_s"], own["peak_width_s"]
                rows.append((run, channel, *times_s, *common_s, *own["mz"], *pace))
                slack.append(own["mz_slack"])
    table = pl.DataFrame(rows, COVERAGE, orient="row")
    return settle_mz(table, np.reshape(slack, (-1, 2)), study.ions.rows["mz"].to_numpy())
