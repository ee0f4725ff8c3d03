"""`isotrace detect`, `denoise`, `pairs` and `peaks`: one step of the analysis, by itself."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from isotrace.cli import options
from isotrace.cli.run import SOME_SET_ASIDE
from isotrace.core.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    import polars as pl

Run = Annotated[Path, Argument(metavar="RUN", help="An LC-MS run: mzML or mzXML.")]


def detect(
    run: Run,
    output: options.Table,
    config: options.Config = None,
    changes: options.Changes = None,
    q_value: options.QValue = None,
    max_charge: options.MaxCharge = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the features of one run."""
    flags = {"detect.q_value": q_value, "detect.max_charge": max_charge}
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.core.tables.features import FEATURES
    from isotrace.formats.paths import one_input
    from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file

    run = one_input(run)
    _prepare({output: FEATURES}, run, config)
    with options.working(quiet) as console:
        ready = prepare_file(run, settings, workers, console)
        detection = detect_prepared(ready, settings, workers, console)
    _write({output: detection.features})
    for channel, learned in detection.summary.items():
        if (denoising := learned["denoising"])["method"] != "off":
            console.note(f"{channel}: {_describe_denoising(denoising)}")
        if "tolerance_ppm" in learned:
            console.note(
                f"{channel}: {learned['spectra']} spectra, tolerance "
                f"{learned['tolerance_ppm']:.1f} ppm, peak width {learned['peak_width_s']:.1f} s"
            )
    console.note(f"Done. See {output}")


def denoise(
    run: Run,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The cleaned run: an .mzML file.")
    ],
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="default, or published for that of Cappadona et al. 2008."),
    ] = None,
    grid: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="ticks for TOF profiles, resample for other profiles, bucket for centroids.  "
            "[default: by the data]",
        ),
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Remove chemical and random noise from a run, for any other tool."""
    flags = {"denoise.method": method, "denoise.grid": grid}
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.formats.paths import one_input, refuse_overwriting
    from isotrace.pipeline.lcms.denoising import denoise_file

    refuse_overwriting([output], _inputs(config))
    with options.working(quiet) as console:
        clean = denoise_file(one_input(run), output, settings, workers=workers, reporter=console)
    for channel, account in clean.summary.items():
        if account["method"] != "off":
            console.note(f"{channel}: {_describe_denoising(account)}")
    console.note(f"Done. See {output}")


def pairs(
    run: Run,
    output: options.Table,
    label: options.Label = None,
    max_labels: Annotated[
        int | None, Option(metavar="N", help="Most labels on one peptide.  [default: 4]")
    ] = None,
    q_value: Annotated[
        float | None,
        Option(metavar="Q", help="Highest q-value of a reported pair.  [default: 0.01]"),
    ] = None,
    lone: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also write the features in no pair, with bounds on a ratio."),
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    max_charge: options.MaxCharge = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the heavy/light pairs of one run."""
    flags = {
        "pairs.label": label,
        "pairs.max_labels": max_labels,
        "pairs.q_value": q_value,
        "detect.max_charge": max_charge,
    }
    settings = options.resolve_settings(config, changes, flags)
    if not settings.pairs.label.strip():
        raise InputError("--label", "it is missing", "Name the label, as in --label silac")
    if lone and lone.resolve() == output.resolve():
        raise InputError(lone, "both tables would go to this file", "Give --lone another name")

    from isotrace.chemistry.labels import parse_label
    from isotrace.core.tables.pairs import LONE_BOUNDS, PAIRS
    from isotrace.formats.paths import one_input
    from isotrace.match.pairs.ratios import lone_bounds
    from isotrace.pipeline.lcms.pairs import pair_file

    parsed, run = parse_label(settings.pairs.label), one_input(run)
    _prepare({output: PAIRS} | ({lone: LONE_BOUNDS} if lone else {}), run, config)
    with options.working(quiet) as console:
        pairing = pair_file(run, settings, workers, console)
    _write({output: pairing.pairs} | ({lone: lone_bounds(pairing.lone, parsed)} if lone else {}))
    for channel, counts in pairing.summary.items():
        if counts["pairs"]:
            console.note(
                f"{channel}: {counts['paired_features']:,} of {counts['features']:,} features "
                f"paired as {parsed.name}; {counts['extracted']:,} pairs have an extracted member, "
                f"and {counts['without_ratio']:,} only a bound"
            )
    console.note(f"Done. See {output}")


def peaks(
    spectra: Annotated[
        list[str],
        Argument(
            metavar="SPECTRUM...",
            help="Two-column text, mzML, mzXML, Bruker flex spots, or folders of these.",
        ),
    ],
    output: options.Table,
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
    flags = {"peaks.method": method, "peaks.q_value": q_value}
    settings = options.resolve_settings(config, changes, flags).peaks
    if q_value is not None and settings.method == "published":
        raise InputError(
            "--q-value",
            "the published method has no q-values",
            "Leave it out, or change its cut with --set peaks.max_chi_square=0.1",
        )

    from isotrace.core.tables.maldi import PEAKS
    from isotrace.pipeline.maldi.peaks import find_spectra, peaks_of_spectra

    sources, barren = find_spectra(spectra)
    files = [file for source in sources for file in source.files]
    _prepare({output: PEAKS}, *files, config)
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
    _write({output: found.peaks})
    used = len(sources) - unusable
    console.note(
        f"Done: {len(found.peaks):,} peaks in {used:,} {'spectrum' if used == 1 else 'spectra'}. "
        f"See {output}"
    )
    if unusable or barren:
        raise Exit(SOME_SET_ASIDE)


def _describe_denoising(account: dict[str, Any]) -> str:
    return (
        f"denoised by the {account['method']} method ({account['grid']} grid), keeping "
        f"{account['points_kept']:,} of {account['points']:,} points and "
        f"{account['share_of_intensity_kept']:.0%} of the intensity"
    )


def _prepare(schemas: "Mapping[Path, pl.Schema]", *inputs: Path | None) -> None:
    """A file that is there already is replaced only if it is a table of this kind."""
    from isotrace.formats.outputs import is_table_of, refuse_foreign
    from isotrace.formats.paths import prepare_table

    for path in schemas:
        prepare_table(path, _inputs(*inputs))
    refuse_foreign(schemas, lambda path: is_table_of(path, schemas[path]))


def _write(tables: "Mapping[Path, pl.DataFrame]") -> None:
    from isotrace.formats.outputs import replace_all
    from isotrace.formats.tables.writer import write_table

    writers = {path: partial(write_table, table) for path, table in tables.items()}
    replace_all(writers, is_ours=lambda _: True)  # `_prepare` has seen to that.


def _inputs(*paths: Path | None) -> list[Path]:
    """The files that no output may replace."""
    return [path for path in paths if path]
