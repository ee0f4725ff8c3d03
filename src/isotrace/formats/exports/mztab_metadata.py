"""The metadata section of mzTab 1.0.0."""

import re
from collections.abc import Iterator

import polars as pl

from isotrace.chemistry import labels
from isotrace.chemistry.labels import Label
from isotrace.chemistry.modifications import C_TERMINUS, N_TERMINUS
from isotrace.chemistry.proforma import Modification, parse_proforma
from isotrace.formats.exports.experiment import Experiment
from isotrace.formats.exports.notation import Term, site_of, term_of
from isotrace.formats.tables import guarded
from isotrace.stats.samples import sample_names

Entries = Iterator[tuple[str, str]]

_TERMINI = {N_TERMINUS: "N-term", C_TERMINUS: "C-term"}
_LABEL_FREE = ("MS:1001834", "LC-MS label-free quantitation analysis")
_LABELLED = ("MS:1002018", "MS1 label-based analysis")
_REAGENTS = {
    "silac light": ("MS:1002614", "SILAC light reagent"),
    "silac medium": ("MS:1002613", "SILAC medium reagent"),
    "silac heavy": ("MS:1002612", "SILAC heavy reagent"),
    "icat light": ("MS:1002605", "ICAT light reagent"),
    "icat heavy": ("MS:1002604", "ICAT heavy reagent"),
}
_COMMENTS = (
    "Peptide abundances are not normalised. Protein abundances are those of proteins.tsv.",
    "opt_assay[n]_source tells identified, transferred and unidentified quantities apart.",
    "The search settings are not known here, so every modification that occurs is called variable.",
)


def metadata_lines(experiment: Experiment, with_proteins: bool) -> Iterator[str]:
    yield from (f"COM\t{comment}\n" for comment in _COMMENTS)
    for key, value in _entries(experiment, with_proteins):
        one_line = pl.Series([re.sub(r"[\t\r\n]", " ", value)])
        yield f"MTD\t{key}\t{guarded(one_line)[0]}\n"


def study_variables(design: pl.DataFrame) -> dict[str, list[int]]:
    """The rows of the design for each condition, and for each sample that has none."""
    conditions, rows = set(design["condition"]), dict[str, list[int]]()
    for row, (condition, sample) in enumerate(design.select("condition", "sample").iter_rows()):
        own = f"sample {sample}" if sample in conditions else sample
        rows.setdefault(condition or own, []).append(row)
    return rows


def _entries(experiment: Experiment, with_proteins: bool) -> Entries:
    yield "mzTab-version", "1.0.0"
    yield "mzTab-mode", "Summary"
    yield "mzTab-type", "Quantification"
    yield "description", "MS1 quantities of peptide ions, from isotrace"
    software = f"isotrace {experiment.version}"
    yield "software[1]", _term("MS", "MS:1000799", "custom unreleased software tool", software)
    if with_proteins:
        unnamed = _term("MS", "MS:1001153", "search engine specific score")
        yield "protein_search_engine_score[1]", unnamed
    yield "peptide_search_engine_score[1]", _term("MS", "MS:1002354", "PSM-level q-value")
    yield from _modifications(experiment)
    yield "quantification_method", _term("MS", *(_LABELLED if experiment.label else _LABEL_FREE))
    if with_proteins:
        relative = _term("PRIDE", "PRIDE:0000393", "Relative quantification unit")
        yield "protein-quantification_unit", relative
    yield "peptide-quantification_unit", _term("MS", "MS:1001844", "MS1 feature area")
    yield from _design(experiment)


def _modifications(experiment: Experiment) -> Entries:
    yield "fixed_mod[1]", _term("MS", "MS:1002453", "No fixed modifications searched")
    peptides = map(parse_proforma, experiment.ions["peptide"].drop_nulls().unique())
    seen = {
        (term_of(each), site_of(peptide, each) or "")
        for peptide in peptides
        for each in peptide.modifications
    }
    if not seen:
        yield "variable_mod[1]", _term("MS", "MS:1002454", "No variable modifications searched")
    for number, (term, site) in enumerate(sorted(seen), 1):
        yield from _modification(f"variable_mod[{number}]", term, site)


def _modification(key: str, term: Term, site: str) -> Entries:
    yield key, _term(*term)
    if site:
        yield f"{key}-site", _TERMINI.get(site, site)
        yield f"{key}-position", f"Any {_TERMINI[site]}" if site in _TERMINI else "Anywhere"


def _label(assay: str, label: Label, channel: str) -> Entries:
    known = _REAGENTS.get(f"{label.name.partition('-')[0]} {channel}")
    reagent = _term("MS", *known) if known else _term("", "", f"{label.name} {channel}")
    yield f"{assay}-quantification_reagent", reagent
    tags = [
        (tag, N_TERMINUS if residue == labels.N_TERMINUS else residue)
        for site in label.sites
        if (tag := site.tags[label.channels.index(channel)]).name
        for residue in list(site.residues) or [""]
    ]
    for number, (tag, residue) in enumerate(tags, 1):
        term = term_of(Modification(None, tag.name, tag.mass))
        yield from _modification(f"{assay}-quantification_mod[{number}]", term, residue)


def _design(experiment: Experiment) -> Entries:
    design, samples = experiment.design, sample_names(experiment.design)
    files = list(dict.fromkeys(experiment.runs.values()))
    for number, file in enumerate(files, 1):
        yield f"ms_run[{number}]-location", file.pure.as_uri()
    for number, sample in enumerate(samples, 1):
        yield f"sample[{number}]-description", sample
    for number, row in enumerate(design.iter_rows(named=True), 1):
        assay, file = f"assay[{number}]", experiment.runs[row["run"]]
        if experiment.label:
            yield from _label(assay, experiment.label, row["label"])
        else:
            yield f"{assay}-quantification_reagent", _term("MS", "MS:1002038", "label free sample")
        yield f"{assay}-sample_ref", f"sample[{samples.index(row['sample']) + 1}]"
        yield f"{assay}-ms_run_ref", f"ms_run[{files.index(file) + 1}]"
    for number, (name, rows) in enumerate(study_variables(design).items(), 1):
        yield f"study_variable[{number}]-assay_refs", ",".join(f"assay[{row + 1}]" for row in rows)
        yield f"study_variable[{number}]-description", name


def _term(vocabulary: str, accession: str, name: str, value: str = "") -> str:
    name = f'"{name}"' if "," in name else name
    return f"[{vocabulary}, {accession}, {name}, {value}]"
