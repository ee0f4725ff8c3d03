"""The stages that bring the runs' features, their quality and the identifications together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.tables.pieces import Pieces, Table, by_run, named_columns, whole
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.pipeline.identifications.loading import load_identifications
from isotrace.pipeline.identifications.times import settle_times
from isotrace.pipeline.lcms.detection import OVERVIEW_TABLES
from isotrace.pipeline.mass_reference import load_reference
from isotrace.pipeline.quality import ms2_verdicts, overall_summary
from isotrace.pipeline.study import Paired, SpectrumMatches, Study, Work
from isotrace.quality.mass import MassReference

_FEATURES, _VERDICTS = ("detect", "features"), ("quality", "verdicts")
# The columns of `qc` that its summary reads.
_SUMMED_UP = (
    *("mz", "charge", "intensity", "mass_deviance", "isotope_p", "low_confidence", "p_wrong"),
    *("likely_cause", "corrected_mz", "judged_by", "ms2"),
)


def digest_proteome(study: Study, work: Work) -> Outcome[MassReference]:
    reference = load_reference(study.file("fasta"), study.settings)
    # Only the published method flags by the distance to the digest. Otherwise it is a note.
    flags = study.settings.quality.method == "published"
    return Outcome(reference, warnings=reference.warnings if flags else ())


def read_identifications(study: Study, work: Work) -> Outcome[Identifications]:
    given = study.files["ids"], study.paths, study.settings.ids
    loaded = load_identifications(*given, fasta=study.file("fasta"), progress=work.progress)
    return Outcome(loaded, warnings=loaded.warnings, notes=loaded.notes)


def gather_features(study: Study, work: Work) -> Outcome[Table]:
    features, records = _FeatureTables(study.by_run, [_FEATURES]), study.summary["runs"]
    tables: dict[str, Table] = {"features": features}
    for name in () if study.maldi else OVERVIEW_TABLES:
        if len(overview := study.joined("detect", name)):
            tables[name] = overview
    return Outcome(features, warnings=[*_copies(records), *_unlike_scales(records)], tables=tables)


def gather_pairs(study: Study, work: Work) -> Outcome[Paired]:
    return Outcome(Paired(whole(study.tables["pairs"]), study.joined("pairs", "lone")))


def time_identifications(study: Study, work: Work) -> Outcome[SpectrumMatches]:
    """The identifications with times in seconds, checked against the runs."""
    files = {run: None if study.maldi else path for run, path in study.paths.items()}
    settled = settle_times(
        study.search_results, files, spans_s(study), whole(study.features), warn_of_misses=False
    )
    dropped = settled.dropped.filter(~pl.col("decoy").fill_null(False)).drop("decoy", "file")
    matches = SpectrumMatches(settled.table, dropped)
    return Outcome(matches, {"identifications": settled.summary}, settled.warnings)


def sum_up_quality(study: Study, work: Work) -> Outcome[None]:
    ms2 = {}
    if study.identifications:
        of_run, none = by_run(study.identifications.used), study.identifications.used.clear()
        for run, detected in study.by_run["detect"].items():
            features = whole(detected.tables["features"])
            ms2[run] = ms2_verdicts(features, of_run.get(run, none), study.settings).to_frame()
    table = _FeatureTables(study.by_run, [_FEATURES, _VERDICTS], ms2)
    summed = table.select(*(name for name in _SUMMED_UP if name in table.columns))
    summary = overall_summary(summed, study.reference, study.settings)
    return Outcome(None, {"quality": summary}, tables={"qc": table})


def spans_s(study: Study) -> dict[str, tuple[float, float]]:
    """The first and last time of each run that has any."""
    spans = {}
    for run, detected in study.by_run["detect"].items():
        if study.maldi:
            times = whole(detected.tables["fractions"])["rt_s"].to_list()
        else:
            ends, channels = ("first_rt_s", "last_rt_s"), detected.summary["channels"].values()
            times = [channel[end] for channel in channels for end in ends if end in channel]
        if times:
            spans[run] = min(times), max(times)
    return spans


@dataclass(frozen=True, eq=False)
class _FeatureTables(Pieces):
    """One row for each feature of each run, read a run at a time."""

    by_run: Mapping[str, Mapping[str, Outcome[None]]]
    parts: Sequence[tuple[str, str]]
    """The stages and their tables that stand side by side."""
    added: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Further columns, by run."""

    @property
    def columns(self) -> list[str]:
        added = next(iter(self.added.values()), pl.DataFrame()).columns
        return [*(name for names in self._columns_of.values() for name in names), *added]

    def __len__(self) -> int:
        return sum(own.summary["features"] for own in self.by_run["detect"].values())

    def read(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        needed = [part for part, names in self._columns_of.items() if set(names) & set(columns)]
        for run in self.by_run["detect"]:
            tables = [whole(self.by_run[stage][run].tables[name]) for stage, name in needed]
            tables.append(self.added.get(run, pl.DataFrame()))
            yield named_columns(pl.DataFrame([one for table in tables for one in table]), columns)

    @cached_property
    def _columns_of(self) -> dict[tuple[str, str], list[str]]:
        run = next(iter(self.by_run["detect"]))
        return {
            (stage, name): self.by_run[stage][run].tables[name].columns
            for stage, name in self.parts
        }


def _unlike_scales(records: dict[str, dict[str, Any]]) -> list[str]:
    """A profile peak counts by the sum of its points, a stored centroid mostly by its height."""
    runs_of: dict[str, str] = {}
    for name, record in records.items():
        for learned in record.get("channels", {}).values():
            if "spectra" in learned:
                denoised = learned["denoising"]["method"] != "off"
                runs_of.setdefault(("denoised " if denoised else "") + learned["spectra"], name)
    if len(runs_of) < 2:
        return []
    kinds = " and ".join(f"{kind} (such as {name})" for kind, name in runs_of.items())
    return [
        f"The runs mix {kinds} spectra, so their intensities are not on one scale and can differ "
        "several-fold for that reason alone. Convert all files in the same way, and set "
        "denoise.method alike for all."
    ]


def _copies(records: dict[str, dict[str, Any]]) -> list[str]:
    """A file copied under a second name would pass for a perfect replicate."""
    first_with: dict[str, str] = {}
    return [
        f"{name} is the same file as {original}, byte for byte. It passes for a perfect replicate, "
        "which fakes changes. Leave it out."
        for name, record in records.items()
        if (original := first_with.setdefault(record["sha256"], name)) != name
    ]
