"""`isotrace peaks`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from isotrace.cli import options
from isotrace.cli.run import SOME_SET_ASIDE
from isotrace.core.errors import InputError


def peaks(
    spectra: Annotated[
        list[str],
        Argument(
            metavar="SPECTRUM...",
            help="Two-column text, mzML, mzXML, Bruker flex spots, or folders of these.",
        ),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The table: .tsv, .csv or .parquet.")
    ],
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="default, or published for Valkenborg et al. 2009."),
    ] = None,
    q_value: Annotated[
        float | None,
        Option(metavar="Q", help="Highest q-value of a reported peak.  [default: 0.01]"),
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the monoisotopic peaks of MALDI spectra."""
    flags: dict[str, object] = {"peaks.method": method, "peaks.q_value": q_value}
    settings = options.resolve_settings(config, changes, flags).peaks
    if q_value is not None and settings.method == "published":
        raise InputError(
            "--q-value",
            "the published method has no q-values",
            "Leave it out, or change its cut with --set peaks.max_chi_square=0.1",
        )

    from isotrace.formats.paths import prepare_table
    from isotrace.formats.tables.writer import write_table
    from isotrace.pipeline.maldi.peaks import find_spectra, peaks_of_spectra

    sources, barren = find_spectra(spectra)
    files = [file for source in sources for file in source.files]
    prepare_table(output, [*files, config] if config else files)
    with options.working(quiet) as console, console.step("Finding peaks") as progress:
        found = peaks_of_spectra(sources, settings, workers=workers, progress=progress)
    unusable = found.summary["unusable_spectra"]
    if unusable == len(sources) == 1 and not barren:
        cause, _, remedy = found.spectra["problem"][0].rpartition(". ")
        raise InputError(sources[0].path, cause, remedy)
    for warning in [*map(str, barren), *found.warnings]:
        console.warn(warning)
    if unusable == len(sources):
        raise InputError("spectra", "none of them can be used", "See the warnings above")
    write_table(found.peaks, output)
    used = len(sources) - unusable
    console.note(
        f"Done: {len(found.peaks):,} peaks in {used:,} {'spectrum' if used == 1 else 'spectra'}. "
        f"See {output}"
    )
    if unusable or barren:
        raise Exit(SOME_SET_ASIDE)
