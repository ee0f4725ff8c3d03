"""The figures of Piening et al. 2006: what masses and isotopes say of the features."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.report.figures import plots
from isotrace.report.figures.plots import Figure, Part, axis, line, log_axis, plot, points
from isotrace.report.material import Material
from isotrace.report.style import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, VERMILION

FEWEST_FOR_TENTHS = 200
_BAND_COLOUR = "rgba(140, 149, 159, 0.28)"
_OF_DOTS = "mz", "charge", "intensity", "low_confidence"
_SAMPLED = f"At most {plots.MOST_POINTS:,} are shown."


def mass_decimal(material: Material) -> Figure:
    views = {}
    for name, table, _ in _tables(material, *_OF_DOTS, "mass_decimal"):
        mass = (pl.col("mz") - PROTON * pl.col("charge").sign()) * pl.col("charge").abs()
        shown = _sample(table, "mass_decimal").with_columns(mass=mass).drop_nulls("mass")
        if len(shown):
            masses = shown["mass"].to_numpy()
            x = axis("Monoisotopic mass (Da)", range=[0.9 * masses.min(), 1.03 * masses.max()])
            traces = [*_band(material), *_by_confidence(shown, "mass", "mass_decimal")]
            views[name] = plot(traces, x, axis("Mass decimal (Da)", range=[0, 1]))
    reading = (
        "The part of a peptide's mass after the decimal point follows from its size. Features "
        f"outside the band have a wrong charge, or are no plain peptides. {_SAMPLED}"
    )
    return Figure("Mass decimal against mass", reading, views)


def mass_deviance(material: Material) -> Figure:
    views, cut = {}, material.settings.quality.mass_deviance_da
    for name, table, _ in _tables(material, *_OF_DOTS, "mass_deviance"):
        if len(shown := _sample(table, "mass_deviance").filter(pl.col("intensity") > 0)):
            traces = _by_confidence(shown, "intensity", "mass_deviance")
            y = "Mass Deviance (Da)"
            views[name] = plot(
                traces, log_axis("Intensity", shown["intensity"]), y, shapes=[plots.level(cut)]
            )
    reading = (
        f"The distance to the nearest mass that a peptide can have; the line is at {cut:g} Da. "
        "Weak features err most often. Strong ones above the line are often contaminants. "
        + _SAMPLED
    )
    return Figure("Mass Deviance against intensity", reading, views)


def flags_by_intensity(material: Material) -> Figure:
    kinds = {
        "mass_flagged_share": (BLUE, "Mass Deviance"),
        "isotope_flagged_share": (GREEN, "Isotope Deviance"),
        "low_confidence_share": (VERMILION, "low confidence"),
    }
    views = {}
    for name, _, summary in _tables(material):
        traces = []
        for key, (colour, label) in kinds.items():
            shares = np.array([group[key] for group in summary["by_intensity"]], np.float64)
            if np.isfinite(shares).sum() > 1:
                ranks = np.arange(1, len(shares) + 1)
                traces.append(line(ranks, 100 * shares, colour, label, 2, mode="lines+markers"))
        if traces and summary["judged"] >= FEWEST_FOR_TENTHS:
            x = axis("Tenth of the features, from weakest to strongest", dtick=1)
            views[name] = plot(traces, x, axis("Flagged (%)", rangemode="tozero"))
    chance = material.settings.quality.isotope_p
    reading = (
        f"Isotope Deviance flags about {chance:.0%} of right features by chance. If low confidence "
        "does not fall with intensity, suspect the calibration or the FASTA file, and not noise."
    )
    return Figure("Flags against intensity", reading, views)


def isotope_deviance(material: Material) -> Figure:
    views = {}
    for name, table, _ in _tables(material, "charge", "isotope_deviance"):
        values = table.select("charge", "isotope_deviance").filter(pl.col("isotope_deviance") > 0)
        if len(values := values.drop_nulls()):
            charges = [str(charge) for charge in values["charge"].unique().sort()]
            named = plots.thinned(values, 200_000).cast({"charge": pl.String})
            views[name] = plots.boxes(named, charges, axis("Isotope Deviance", rangemode="tozero"))
            views[name]["layout"]["xaxis"] |= axis("Charge")
    reading = (
        "How far each envelope is from those of similar features; lower is better. "
        f"{plots.BOXES} A charge that stands high is often misread."
    )
    return Figure("Isotope Deviance by charge", reading, views)


def concordance(material: Material) -> Figure:
    kinds = (
        ("both", VERMILION, "both"),
        ("mass_only", SKY, "mass only"),
        ("isotope_only", PURPLE, "isotopes only"),
    )
    views = {}
    for name, _, summary in _tables(material):
        rows = summary["concordance"]
        judged = [row["neither"] + sum(row[key] for key, _, _ in kinds) for row in rows]
        parts = [
            (
                label,
                colour,
                [100 * row[key] / max(n, 1) for row, n in zip(rows, judged, strict=True)],
            )
            for key, colour, label in kinds
        ]
        charges = [str(row["charge"]) for row in rows]
        if (view := plots.stacked(charges, parts, "Flagged (%)"))["data"]:
            ticks = [f"{charge}<br>({n:,})" for charge, n in zip(charges, judged, strict=True)]
            view["layout"]["xaxis"] |= axis("Charge (features)", tickvals=charges, ticktext=ticks)
            views[name] = view
    reading = (
        "Features that both checks flag are the likeliest to be wrong. Only the isotopes show a "
        "wrong monoisotope, and only the mass shows a clean envelope that is no peptide."
    )
    return Figure("Concordance of the two checks", reading, views)


def tools(material: Material) -> Figure:
    views, summaries = {}, material.entry("quality", "tables")
    low = [own["low_confidence"] for own in summaries.values()]
    rest = [own["judged"] - own["low_confidence"] for own in summaries.values()]
    if len(summaries) > 1 and any(rest + low):
        parts = [("confident", BLUE, rest), ("low confidence", ORANGE, low)]
        views[""] = plots.stacked(list(summaries), parts, "Features")
    reading = "A longer list is better only if its confident part is longer too."
    return Figure("The tables compared", reading, views)


def _tables(material: Material, *columns: str) -> Iterator[tuple[str, pl.DataFrame, Part]]:
    """For `qc` each tool's table, and otherwise these columns of all runs; with its summary."""
    if not len(material.tables.get("qc", ())):
        return
    if summaries := material.entry("quality", "tables"):
        for name in material.choose(list(summaries)):
            yield name, material.table("qc").filter(table=name), summaries[name]
    else:
        table = material.table("qc", *columns) if columns else pl.DataFrame()
        yield "", table, material.entry("quality")


def _sample(table: pl.DataFrame, column: str) -> pl.DataFrame:
    return plots.thinned(table.select(*_OF_DOTS, column)).drop_nulls([column, "low_confidence"])


def _by_confidence(table: pl.DataFrame, x: str, y: str) -> list[Part]:
    kinds = (False, BLUE, "confident"), (True, VERMILION, "low confidence")
    return [
        points(own[x], own[y], colour, name, 3.5, len(table))
        for low, colour, name in kinds
        if len(own := table.filter(low_confidence=low))
    ]


def _band(material: Material) -> list[Part]:
    """Drawn once for each whole Da that it climbs, as the decimals wrap around."""
    if not (band := material.entry("quality").get("mass_decimal_band")):
        return []
    mass, low, high = (np.array([row[key] for row in band]) for key in ("mass", "low", "high"))
    looks = {"fill": "toself", "fillcolor": _BAND_COLOUR, "hoverinfo": "skip"}
    return [
        line(np.r_[mass, mass[::-1]], np.r_[low, high[::-1]] - turn, INK, "99% of peptides", 0)
        | looks
        | {"showlegend": not turn}
        for turn in range(int(high.max()) + 1)
    ]
