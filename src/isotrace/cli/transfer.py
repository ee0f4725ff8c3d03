"""`isotrace transfer`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from isotrace.cli import options
from isotrace.cli.console import Console
from isotrace.cli.summary import point_to_report
from isotrace.core.errors import InputError

if TYPE_CHECKING:
    from isotrace.commands.transfer import Transferred


class TransferMethod(StrEnum):
    default = "default"
    published = "published"
    off = "off"


def transfer(
    tables: Annotated[
        list[str],
        Argument(
            metavar="TABLE...",
            help="MaxQuant's evidence.txt, features or pairs from isotrace, or a pair table from "
            "ProICAT or the like.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for results.")],
    ids: Annotated[
        list[str] | None,
        Option(metavar="FILE...", help="Identifications, for tables that have no peptides."),
    ] = None,
    design: Annotated[
        Path | None, Option(metavar="FILE", help="Each run's sample, fraction and match_group.")
    ] = None,
    method: Annotated[
        TransferMethod | None, Option(help="published is EIPeptiDi, Cannataro et al. 2007.")
    ] = None,
    q_value: Annotated[
        float | None, Option(metavar="Q", help="Highest q-value of a transfer.  [default: 0.01]")
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HEADING",
            help="Where a table has its run, peptide, protein, mass, mz, charge, label_state, rt, "
            'rt_start, rt_end, ratio or intensity, e.g. "mass=Obs MW".',
        ),
    ] = None,
    columns: Annotated[
        Path | None, Option(metavar="FILE", help="A file with one NAME=HEADING to a line.")
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="s|min", help="Of the tables' times, if no heading says it.")
    ] = None,
    foreign: Annotated[
        list[str] | None,
        Option(
            metavar="RUN",
            help="Published method: a run of an unrelated proteome, to count false matches in. "
            "Repeat it for several.",
        ),
    ] = None,
    label: Annotated[
        str | None,
        Option(metavar="L", help="With pairs and --ids: the label that a sequence must fit."),
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Share identifications between the runs in tables of features or pairs."""
    flags: dict[str, object] = {"transfer.method": method and method.value}
    flags |= {"transfer.q_value": q_value, "eipeptidi.foreign": foreign or None}
    flags["pairs.label"] = label
    settings = options.resolve_settings(config, changes, flags)
    if foreign and settings.transfer.method != "published":
        raise InputError(
            "--foreign", "it belongs to the published method", "Add --method published"
        )

    from isotrace.commands.transfer import transfer_in_tables
    from isotrace.formats.paths import same_file
    from isotrace.formats.results import SETTINGS
    from isotrace.formats.settings_file import load_settings

    if config and same_file(config, output / SETTINGS) and load_settings(config) != settings:
        cause = "it would be overwritten with the settings that the command line changes"
        raise InputError(config, cause, "Change the file itself, or write to another folder")
    console = Console(quiet)
    result = transfer_in_tables(
        tables,
        output,
        settings,
        ids=ids or (),
        design=design,
        columns=column or (),
        column_file=columns,
        time_unit=time_unit,
        workers=workers,
        reporter=console,
    )
    _sum_up(result, output, console)


def _sum_up(result: "Transferred", folder: Path, console: Console) -> None:
    summary = result.manifest["transfer"]
    if earlier := result.manifest.get("earlier_transfers"):
        console.note(
            f"Of the {earlier['hidden']:,} cells that the tables had filled by transfer, "
            f"{earlier['same_peptide']:,} came back on the same peak and "
            f"{earlier['other_peptide']:,} peaks got "
            "another peptide."
        )
    if summary.get("ambiguous"):
        console.note(
            f"{summary['ambiguous']:,} peaks were ambiguous. See {folder / 'ambiguous.tsv'}"
        )
    if (rate := summary.get("false_positive_rate")) is not None:
        grid = folder / "tolerance_grid.tsv"
        console.note(f"The foreign runs show {rate:.1%} false positives. See {grid}")
    before, after = result.manifest["peptides_per_run"].values()
    console.note(
        f"Done: {summary['transferred']:,} transfers; peptides per run went from {before:,.0f} to "
        f"{after:,.0f}. See {folder / 'quantities.tsv'}"
    )
    point_to_report(result.manifest, folder, console)
