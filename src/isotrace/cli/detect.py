"""`isotrace detect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isotrace.cli import options
from isotrace.cli.denoise import describe_denoising


def detect(
    run: Annotated[Path, Argument(metavar="RUN", help="An LC-MS run: mzML or mzXML.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The table: .tsv, .csv or .parquet.")
    ],
    config: options.Config = None,
    changes: options.Changes = None,
    q_value: options.QValue = None,
    max_charge: options.MaxCharge = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the features of one run."""
    flags: dict[str, object] = {"detect.q_value": q_value, "detect.max_charge": max_charge}
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.formats.paths import one_input, prepare_table
    from isotrace.formats.tables.writer import write_table
    from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file

    run = one_input(run)
    prepare_table(output, [run, config] if config else [run])
    with options.working(quiet) as console:
        ready = prepare_file(run, settings, workers, console)
        detection = detect_prepared(ready, settings, workers, console)
    write_table(detection.features, output)
    for channel, learned in detection.summary.items():
        if (denoising := learned["denoising"])["method"] != "off":
            console.note(f"{channel}: {describe_denoising(denoising)}")
        if "tolerance_ppm" in learned:
            console.note(
                f"{channel}: {learned['spectra']} spectra, tolerance "
                f"{learned['tolerance_ppm']:.1f} ppm, peak width {learned['peak_width_s']:.1f} s"
            )
    console.note(f"Done. See {output}")
