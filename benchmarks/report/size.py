"""The size of the report, and its share of the time of `isotrace run`.

The runs' features are simulated and cached, as in `scale.cohort`. Reading and detection, which take
most of a real analysis, are so left out, and the share is an upper bound.
"""

import argparse
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common.printing import note
from benchmarks.scale.cohort import prepare
from isotrace import Settings, TransferSettings, run_analysis
from isotrace.core.progress import Reporter, no_progress
from isotrace.formats.results import REPORT
from isotrace.pipeline.stages import STAGES


class Stopwatch(Reporter):
    def __init__(self) -> None:
        self.spent: dict[str, tuple[float, float]] = {}

    @contextmanager
    def step(self, label: str):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        yield no_progress
        self.spent[label] = time.perf_counter() - wall_s, time.process_time() - cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--features", type=int, default=50_000)
    parser.add_argument("--identified", type=float, default=0.1, help="share of the features")
    parser.add_argument("--keep", type=Path, help="a folder in which the results are left")
    given, watch = parser.parse_args(), Stopwatch()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        prepare(folder, given.runs, given.features, given.identified)
        with watch.step("all"):
            analysis = run_analysis(
                sorted(folder.glob("*.mzML")),
                folder / "results",
                Settings(transfer=TransferSettings(extract=False)),
                design=folder / "design.tsv",
                ids=folder.glob("ids.tsv"),
                reporter=watch,
            )
        size = (folder / "results" / REPORT).stat().st_size
    if lacking := [text for text in analysis.manifest["warnings"] if "report lacks" in text]:
        raise SystemExit("\n".join(lacking))
    what = f"{given.runs} runs of {given.features:,} features"
    own, whole = watch.spent[STAGES[-1].label], watch.spent["all"]
    note(
        f"Simulated, {what}, {given.identified:.0%} identified: the report is {size / 1e6:.1f} MB, "
        f"and takes {own[0]:.1f} of the {whole[0]:.1f} s after detection ({own[1]:.1f} of "
        f"{whole[1]:.1f} CPU seconds)."
    )


if __name__ == "__main__":
    main()
