"""`isotrace watch`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from isotrace.cli import options
from isotrace.cli.analysis_options import AnalysisOptions, with_analysis_options
from isotrace.cli.console import Console, asking_to_stop
from isotrace.cli.run import SOME_SET_ASIDE
from isotrace.cli.summary import is_partial, sum_up
from isotrace.core.errors import some_of

FINISHING = "Finishing with what has arrived. Press Ctrl-C again to stop at once."


@with_analysis_options
def watch(
    folder: Annotated[
        Path,
        Argument(
            metavar="FOLDER",
            help="Where LC-MS runs appear, or MALDI spectra: in it for one sample, or in one "
            "subfolder for each.",
        ),
    ],
    given: AnalysisOptions,
    until_idle: Annotated[
        float | None,
        Option(min=0, metavar="S", help="End once nothing has arrived for so many seconds."),
    ] = None,
    one_sample: Annotated[
        bool, Option("--one-sample", help="MALDI: the subfolders are plates of one sample.")
    ] = False,
    poll: Annotated[
        float, Option(min=0.01, metavar="S", help="Seconds between looks at the folder.")
    ] = 1.0,
    settle: Annotated[
        float, Option(min=0, metavar="S", help="Seconds for which a file must stay the same.")
    ] = 2.0,
    patience: Annotated[
        float,
        Option(min=0, metavar="S", help="The same, if its content does not show that it is whole."),
    ] = 30.0,
) -> None:
    """Analyse runs or spectra as they appear in a folder, until Ctrl-C."""
    settings = {maldi: given.settings(maldi) for maldi in (False, True)}
    formats = given.formats()
    with (
        asking_to_stop(lambda: Console(quiet=False).note(FINISHING)) as asked,
        options.working(given.quiet) as console,
    ):
        from isotrace.commands.export import export_results
        from isotrace.commands.watch.watching import Pace, watch_folder

        given.warn(console)
        results, lacking = watch_folder(
            folder,
            given.output,
            settings.__getitem__,
            design=given.design,
            ids=given.ids or (),
            fasta=given.fasta,
            one_sample=one_sample,
            pace=Pace(poll, settle, patience, until_idle),
            stop=asked,
            workers=given.workers,
            scheduler=given.scheduler,
            reporter=console,
        )
        manifest = results.manifest
        if lacking:
            console.warn(f"The watch ended without {some_of(lacking)}.")
            if not results.warnings:  # A clean verdict knows nothing of what never came.
                manifest = manifest | {"verdict": None}
        sum_up(manifest, given.output, console)
        if formats:
            export_results(results, formats, reporter=console)
    if lacking or is_partial(results.manifest):
        raise Exit(SOME_SET_ASIDE)
