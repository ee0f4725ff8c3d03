"""A methods paragraph for what was done to these data, and the papers to cite."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from isotrace.core.settings import Settings
from isotrace.report.material import Material
from isotrace.report.style import counted, percent

_PAPERS = {
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y. Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. J R Stat Soc B 1995, 57:289.",
    "Cannataro et al. 2007": "Cannataro M, Cuda G, Gaspari M, Greco S, Tradigo G, Veltri P. The "
    "EIPeptiDi tool: enhancing peptide discovery in ICAT-based LC MS/MS experiments. BMC "
    "Bioinformatics 2007, 8:255. doi:10.1186/1471-2105-8-255",
    "Cappadona et al. 2008": "Cappadona S, Levander F, Jansson M, James P, Cerutti S, Pattini L. "
    "Wavelet-based method for noise characterization and rejection in high-performance liquid "
    "chromatography coupled to mass spectrometry. Anal Chem 2008. doi:10.1021/ac800166w",
    "Cox et al. 2014": "Cox J, Hein MY, Luber CA, Paron I, Nagaraj N, Mann M. Accurate "
    "proteome-wide label-free quantification by delayed normalization and maximal peptide ratio "
    "extraction, termed MaxLFQ. Mol Cell Proteomics 2014, 13:2513.",
    "Piening et al. 2006": "Piening BD, Wang P, Bangur CS, et al. Quality control metrics for "
    "LC-MS feature detection tools demonstrated on Saccharomyces cerevisiae proteomic profiles. "
    "J Proteome Res 2006, 5:1527.",
    "Smyth 2004": "Smyth GK. Linear models and empirical Bayes methods for assessing differential "
    "expression in microarray experiments. Stat Appl Genet Mol Biol 2004, 3:3.",
    "Tusher et al. 2001": "Tusher VG, Tibshirani R, Chu G. Significance analysis of microarrays "
    "applied to the ionizing radiation response. Proc Natl Acad Sci USA 2001, 98:5116.",
    "Valkenborg et al. 2009": "Valkenborg D, Thomas G, Krols L, Kas K, Burzykowski T. A strategy "
    "for the prior processing of high-resolution mass spectral data obtained from "
    "high-dimensional combined fractional diagonal chromatography. J Mass Spectrom 2009, 44:516.",
}
_SECTIONS = {
    "qc": ("quality",),
    "compare": ("compare", "proteins"),
    "transfer": ("pairs", "ids", "match", "transfer", "eipeptidi"),
}
_NORMALISED = {
    "robust": "by a robust estimate of each sample's level",
    "median": "by medians",
    "tic": "to their sum",
    "reference": "to reference proteins",
}


class Setting(NamedTuple):
    name: str
    value: str
    changed: bool


class Methods(NamedTuple):
    paragraph: str
    papers: list[str]
    settings: list[Setting]


def describe_methods(material: Material) -> Methods:
    steps = _detection, _series, _quality, _pairs, _linking, _naming, _statistics
    sentences = [f"Data were processed with isotrace {material.manifest['isotrace_version']}."]
    paragraph = " ".join([*sentences, *(text for step in steps for text in step(material))])
    papers = [paper for key, paper in _PAPERS.items() if key in paragraph]
    return Methods(paragraph, papers, list(_settings(material)))


def _detection(material: Material) -> Iterator[str]:
    if material.command != "run" or material.maldi:
        return
    settings, runs = material.settings.detect, material.entry("runs")
    used = [
        {own["denoising"]["method"] for own in run["channels"].values()} for run in runs.values()
    ]
    for method, how in ("published", "by the method of"), ("default", "by a method derived from"):
        if count := sum(method in own for own in used):
            which = "The LC-MS maps" if count == len(runs) else f"{count} of the LC-MS maps"
            yield f"{which} were denoised with wavelets, {how} Cappadona et al. 2008."
    learned = "a mass tolerance learned from each run"
    channels = (own for run in runs.values() for own in run["channels"].values())
    highest = max([settings.max_charge, *(own.get("max_charge", 0) for own in channels)])
    yield (
        f"Isotope envelopes of charge {settings.min_charge} to {highest} were detected "
        f"in the MS1 spectra of {counted(len(runs), 'run')}, with "
        f"{f'a tolerance of {settings.tolerance_ppm:g} ppm' if settings.tolerance_ppm else learned}"
        f", and kept up to a target-decoy q-value of {settings.q_value:g}."
    )


def _series(material: Material) -> Iterator[str]:
    if not material.maldi:
        return
    settings, series = material.settings, material.settings.series
    spectra = counted(material.table("fractions")["spectrum"].count(), "MALDI spectrum")
    spectra = spectra.replace("spectrums", "spectra")
    if settings.peaks.method == "published":
        yield (
            f"Monoisotopic peaks were picked from {spectra}, assembled over the fractions and "
            "matched between samples as in Valkenborg et al. 2009."
        )
    else:
        yield (
            f"Monoisotopic peaks were picked from {spectra} at a q-value of "
            f"{settings.peaks.q_value:g}, and assembled over the fractions into features at one of "
            f"{settings.detect.q_value:g}, in a strategy derived from Valkenborg et al. 2009."
        )
    sources = set(material.table("fractions")["calibration"]) - {"file", None}
    if sources and series.standards_mz:
        masses = _joined([f"{mz:.4f}" for mz in series.standards_mz])
        yield f"Spectra were recalibrated on internal standards at m/z {masses}."
    elif sources:
        yield "Spectra were recalibrated on background ions."
    if series.weights != "none":
        yield f"Fractions were weighted by their {series.weights}."


def _quality(material: Material) -> Iterator[str]:
    quality, settings = material.entry("quality"), material.settings.quality
    if not quality.get("judged"):
        return
    by_spectra = quality["judged_by_mass_alone"] < quality["judged"]
    yield (
        f"Features were judged by Mass Deviance{' and Isotope Deviance' * by_spectra} (Piening et "
        f"al. 2006), against a {settings.enzyme} digest of "
        f"{quality['digest']['fasta'] or 'a random proteome'} with up to "
        f"{counted(settings.missed_cleavages, 'missed cleavage')}."
    )
    if settings.method == "default":
        rule = f"at a combined probability of error over {settings.p_wrong:g}"
    else:
        rule = (
            f"at {settings.mass_deviance_da:g} Da" + f" and p < {settings.isotope_p:g}" * by_spectra
        )
    yield f"They were flagged, but not removed, {rule}."


def _pairs(material: Material) -> Iterator[str]:
    if "pairs" in material.tables:
        pairs = material.settings.pairs
        yield (
            f"Heavy/light pairs (label {pairs.label}, up to {pairs.max_labels} per peptide) were "
            f"kept up to a q-value of {pairs.q_value:g}, estimated from wrong mass offsets."
        )


def _linking(material: Material) -> Iterator[str]:
    settings = material.settings.match
    if len(material.runs) < 2 or (material.maldi and material.settings.peaks.method == "published"):
        return
    given = [
        f"{v:g} {u}" for v, u in ((settings.tolerance_ppm, "ppm"), (settings.tolerance_s, "s")) if v
    ]
    within = _joined(given + ["tolerances learned from the data"] * (len(given) < 2))
    aligned = "Retention times were aligned, and features" if settings.align else "Features were"
    yield f"{aligned} linked between runs within {within}."


def _naming(material: Material) -> Iterator[str]:
    if not material.has_names:
        return
    settings, transfer = material.settings, material.entry("transfer")
    rated = material.table("identifications")["q_value"].count()
    cut = f" up to a q-value of {settings.ids.q_value:g}" if rated else ""
    yield f"MS/MS identifications{cut} were assigned to the features."
    if len(material.runs) < 2:
        return
    if transfer["method"] == "published":
        own = transfer["sample_sets"][0] if transfer["sample_sets"] else None
        within = (
            f" within {own['tolerance_ppm']:g} ppm and {own['tolerance_s']:g} s," if own else ""
        )
        yield (
            f"They were transferred between runs as in EIPeptiDi (Cannataro et al. 2007),{within} "
            f"with the support of over {percent(settings.eipeptidi.support)} of the matches."
        )
    elif transfer["method"] == "default":
        yield (
            "They were transferred between runs (after Cannataro et al. 2007) up to a q-value of "
            f"{transfer['accepted_q_value']:.2g}, estimated from decoy peaks and donors."
        )
    if material.command == "run" and material.table("quantities")["extracted"].any():
        yield "Named ions that had no feature were extracted from the spectra."


def _statistics(material: Material) -> Iterator[str]:
    settings, tests = material.settings.compare, material.entry("comparison", "tests")
    combined = bool(material.entry("comparison", "proteins"))
    if "normalised" in material.tables or combined:
        what = "Ratios" if material.has_ratios else "Intensities"
        method = (
            "robust" if material.has_ratios and settings.normalise == "tic" else settings.normalise
        )
        how = f"normalised {_NORMALISED[method]}" if method in _NORMALISED else "not normalised"
        yield f"{what} were {how}, and missing values were not imputed."
    if combined:
        how = "medians" if material.has_ratios else "MaxLFQ (Cox et al. 2014)"
        yield f"Peptides and proteins were quantified by {how}."
    if not tests:
        return
    if settings.permutes:
        test = f"SAM (Tusher et al. 2001; up to {settings.permutations:,} permutations)"
    else:
        test = (
            "a moderated t-test"
            if settings.method == "moderated-t"
            else "a robust extension of the moderated t-test"
        )
        test += " (Smyth 2004), with q-values after Benjamini and Hochberg 1995"
    yield f"Differences were tested by {test}, and called up to a q-value of {settings.q_value:g}."


def _settings(material: Material) -> Iterator[Setting]:
    used, usual = (one.model_dump(mode="json") for one in (material.settings, Settings()))
    for section in _SECTIONS.get(material.command, used):
        for name, value in used[section].items():
            text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            text = {"None": "automatic", "True": "true", "False": "false", "": "none"}.get(
                text, text
            )
            yield Setting(f"{section}.{name}", text, value != usual[section][name])


def _joined(parts: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
