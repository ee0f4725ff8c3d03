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
    from isotrace.pipeline.store.receipts import Receipt

    settings = given.settings(maldi=bool(given.method) and _are_series(inputs, given))
    formats, console = given.formats(), Console(given.quiet)
    given.warn(console)
    files = ([path] if path else [] for path in (given.design, given.fasta))
    receipt = Receipt(given.output, settings, inputs, given.ids or [], *files)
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
    from isotrace.pipeline.analysis import analyse
    from isotrace.pipeline.request import make_request
    from isotrace.pipeline.store.locking import holding
    from isotrace.pipeline.workers.executors import choose_executor

    output = given.output
    with options.working(given.quiet) as console:
        request = make_request(inputs, output, settings, given.design, given.ids or (), given.fasta)
        executor = choose_executor(given.scheduler, given.workers, console)
        results, _ = analyse(request, output, given.workers, console, executor)
        with holding(output):
            receipt.keep(results.manifest)
            sum_up(results.manifest, output, console)
            if formats:
                export_results(results, formats, reporter=console)
    return results.manifest


def _are_series(inputs: list[str], given: AnalysisOptions) -> bool:
    from isotrace.formats.paths import expand_wildcards, same_file
    from isotrace.formats.spectra.sources import are_series

    return are_series(
        path for path in expand_wildcards(inputs) if not same_file(path, given.output)
    )
