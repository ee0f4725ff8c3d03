"""`isotrace denoise`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from isotrace.cli import options


def denoise(
    run: Annotated[Path, Argument(metavar="RUN", help="An LC-MS run: mzML or mzXML.")],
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
    flags: dict[str, object] = {"denoise.method": method, "denoise.grid": grid}
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.formats.paths import one_input, refuse_overwriting
    from isotrace.pipeline.lcms.denoising import denoise_file

    refuse_overwriting([output], [config] if config else [])
    with options.working(quiet) as console:
        clean = denoise_file(one_input(run), output, settings, workers=workers, reporter=console)
    for channel, account in clean.summary.items():
        if account["method"] != "off":
            console.note(f"{channel}: {describe_denoising(account)}")
    console.note(f"Done. See {output}")


def describe_denoising(account: dict[str, Any]) -> str:
    return (
        f"denoised by the {account['method']} method ({account['grid']} grid), keeping "
        f"{account['points_kept']:,} of {account['points']:,} points and "
        f"{account['share_of_intensity_kept']:.0%} of the intensity"
    )
