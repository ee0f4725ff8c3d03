"""`isotrace compare`, and the options and lines of output that `run` shares with it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from isotrace.cli import options
from isotrace.cli.console import Console


class Test(StrEnum):
    default = "default"
    moderated_t = "moderated-t"
    sam = "sam"
    published = "published"


class Normalise(StrEnum):
    robust = "robust"
    median = "median"
    tic = "tic"
    reference = "reference"
    none = "none"


class Scale(StrEnum):
    linear = "linear"
    log2 = "log2"
    log10 = "log10"
    ln = "ln"


class Quantity(StrEnum):
    lfq = "lfq"
    intensity = "intensity"
    ibaq = "ibaq"
    ratio = "ratio"


Contrasts = Annotated[
    list[str] | None,
    Option(
        "--contrast",
        metavar='"B vs A"',
        help="A comparison, or `all` for any difference among the conditions. May be repeated.  "
        "[default: each condition against the control]",
    ),
]
Control = Annotated[
    str | None,
    Option(metavar="CONDITION", help="The control condition.  [default: the design's first]"),
]
NormaliseOption = Annotated[
    Normalise | None,
    Option(case_sensitive=False, help="How samples are brought to one level.  [default: robust]"),
]
References = Annotated[
    list[str] | None,
    Option("--reference", metavar="PROTEIN", help="Normalise to this protein. May be repeated."),
]


def compare(
    matrix: Annotated[
        Path,
        Argument(
            metavar="MATRIX",
            help="A table with ids in its first column and one column per run, or MaxQuant's "
            "peptides.txt or proteinGroups.txt.",
        ),
    ],
    design: Annotated[
        Path,
        Option(metavar="FILE", help="A table with the columns run and condition, or an SDRF file."),
    ],
    output: options.Table,
    method: Annotated[
        Test | None,
        Option(
            case_sensitive=False,
            help="default is a moderated t that learns the noise; moderated-t is limma's plain "
            "form; sam permutes the samples; published is SAM with samr's error rate.",
        ),
    ] = None,
    contrasts: Contrasts = None,
    control: Control = None,
    normalise: NormaliseOption = None,
    references: References = None,
    scale: Annotated[
        Scale | None,
        Option(case_sensitive=False, help="The scale of the values.  [default: linear]"),
    ] = None,
    ratios: Annotated[
        bool, Option("--ratios", help="The values are ratios, such as heavy/light.")
    ] = False,
    quantity: Annotated[
        Quantity | None,
        Option(
            case_sensitive=False,
            help="Which of MaxQuant's columns to use.  [default: ratio if labelled, else lfq for "
            "proteins and intensity for peptides]",
        ),
    ] = None,
    keep_contaminants: Annotated[
        bool, Option("--keep-contaminants", help="Keep MaxQuant's potential contaminants.")
    ] = False,
    no_proteins: Annotated[
        bool, Option("--no-proteins", help="Do not combine peptides into proteins.")
    ] = False,
    q_value: Annotated[
        float | None,
        Option(metavar="Q", help="Highest q-value that counts as differential.  [default: 0.05]"),
    ] = None,
    permutations: Annotated[
        int | None, Option(metavar="N", help="Most permutations for SAM.  [default: 1000]")
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    quiet: options.Quiet = False,
) -> None:
    """Find what differs between conditions, in any matrix of quantities."""
    flags = comparison_flags(contrasts, control, normalise, references) | {
        "compare.method": method and method.value,
        "compare.q_value": q_value,
        "compare.permutations": permutations,
    }
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.commands.compare import (
        compare_file,
        prepare_comparison,
        report_path,
        write_comparison,
    )
    from isotrace.formats.paths import one_input

    matrix, design, console = one_input(matrix), one_input(design), Console(quiet)
    prepare_comparison(output, [matrix, design, *filter(None, [config])])
    comparison = compare_file(
        matrix,
        design,
        settings,
        console,
        scale=scale and scale.value,
        quantity=quantity and quantity.value,
        ratios=ratios,
        keep_contaminants=keep_contaminants,
        proteins=not no_proteins,
    )
    write_comparison(comparison, output, console)
    tests = comparison.summary["tests"]
    sizes = ", ".join(f"{name}: {count}" for name, count in tests["rows"]["replicates"].items())
    console.note(f"Biological replicates of {sizes}")
    for level, summary in tests.items():
        for line in describe_tests(summary, level):
            console.note(line)
    console.tell_verdict(comparison.summary)
    console.note(f"Done. See {report_path(output)}, {output} and the files beside them")


def comparison_flags(
    contrasts: list[str] | None,
    control: str | None,
    normalise: Normalise | None,
    references: list[str] | None,
) -> dict[str, object]:
    """The settings that these options stand for."""
    normalise = normalise or (Normalise.reference if references else None)
    # Another way of normalising also overrules the references of a settings file.
    unnamed = None if normalise in (None, Normalise.reference) else ()
    return {
        "compare.contrasts": contrasts or None,
        "compare.control": control,
        "compare.normalise": normalise and normalise.value,
        "compare.reference_proteins": references or unnamed,
    }


def describe_tests(summary: dict[str, Any], rows: str) -> list[str]:
    """One line per contrast. `rows` says what was tested, such as "peptides"."""
    lines = []
    for name, counts in summary["contrasts"].items():
        line = f"{name}: fold changes only, for {counts['no_replicates']:,} {rows}"
        if not counts["no_replicates"]:
            line = (
                f"{name}: {counts['differential']:,} of {counts['tested']:,} tested {rows} differ "
                f"at q <= {summary['q_value']:g}"
            )
        if counts["differential"] and counts["up"] is not None:
            line += f" ({counts['up']:,} up, {counts['down']:,} down)"
        if alone := sum(count for key, count in counts.items() if key.startswith("only_in")):
            line += f"; {alone:,} seen in one condition only"
        if unknown := counts.get("not_measured"):
            line += f"; {unknown:,} not measured in one"
        lines.append(line)
    return lines
