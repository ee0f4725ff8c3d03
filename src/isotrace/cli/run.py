"""`isotrace run`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit

from isotrace.cli import options
from isotrace.cli.analysis_options import AnalysisOptions, with_analysis_options
from isotrace.cli.console import Console
from isotrace.cli.summary import is_partial, sum_up

if TYPE_CHECKING:
    from isotrace.core.settings import Settings
    from isotrace.pipeline.store.receipts import Receipt

SOME_SET_ASIDE = 3


@with_analysis_options
def run(
    inputs: Annotated[
        list[str],
        Argument(
            metavar="INPUT...",
            help="LC-MS runs (mzML or mzXML, gzipped or not), or one folder of MALDI fractions "
            "for each sample.",
        ),
    ],
    given: AnalysisOptions,
) -> None:
    """Analyse runs into a peptide-by-sample table, and with a design find what differs."""
    from isotrace.pipeline.options import are_maldi
    from isotrace.pipeline.store.receipts import Receipt

    settings = given.settings(maldi=bool(given.method) and are_maldi(inputs, given.output))
    formats, console = given.formats(), Console(given.quiet)
    given.warn(console)
    single = {"design": given.design, "fasta": given.fasta}
    files = {role: [path] for role, path in single.items() if path}
    receipt = Receipt(given.output, settings, {"runs": inputs, "ids": given.ids or [], **files})
    if not formats and (manifest := receipt.honoured()):
        for warning in manifest["warnings"]:
            console.warn(warning)
        console.note("Nothing has changed since these results were written.")
        sum_up(manifest, given.output, console)
    else:
        manifest = _analyse(inputs, given, settings, formats, receipt)
    if is_partial(manifest):
        raise Exit(SOME_SET_ASIDE)


def _analyse(
    inputs: list[str],
    given: AnalysisOptions,
    settings: "Settings",
    formats: list[str],
    receipt: "Receipt",
) -> dict[str, Any]:
    from isotrace.commands.export import export_results
    from isotrace.commands.run import analyse
    from isotrace.pipeline.request import study_of_spectra
    from isotrace.pipeline.store.folder import holding
    from isotrace.pipeline.study import Work
    from isotrace.pipeline.workers.cluster import choose_executor

    output = given.output
    with options.working(given.quiet) as console:
        study = study_of_spectra(
            inputs, output, settings, given.design, given.ids or (), given.fasta
        )
        executor = choose_executor(given.scheduler, given.workers, console)
        results, _ = analyse(study, output, Work(given.workers, console), executor)
        with holding(output):
            receipt.keep(results.manifest)
            sum_up(results.manifest, output, console)
            if formats:
                export_results(results, formats, reporter=console)
    return results.manifest
