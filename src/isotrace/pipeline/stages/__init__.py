"""The stages of an analysis, in order. Every command advances its `Study` through this one list.

Functions are named and not imported, so that a rerun can see that nothing has changed without
loading them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal

from isotrace.core.settings import Settings
from isotrace.pipeline.store.cache import key_of

if TYPE_CHECKING:
    from isotrace.pipeline.study import Study


@dataclass(frozen=True)
class Stage:
    name: str
    """Stages that do one job in different ways share it."""
    function: str
    """`module.function` in this package. It takes a `Study`, or on each run a `Visit`."""
    _: KW_ONLY
    scope: Literal["study", "run", "spectrum"] = "study"
    """What is done on each run or spectrum is cached, and is done by the workers."""
    needs: tuple[str, ...] = ()
    """Fields of the study, or stages on each run. Without any of them the stage is left out."""
    when: Callable[["Study"], object] = lambda _: True
    settings: tuple[str, ...] = ()
    """The sections, or single settings, that it reads."""
    reads: tuple[str, ...] = ()
    """The input files that it reads, by role."""
    gives: str = ""
    """The field of the study that takes its value."""
    frees: tuple[str, ...] = ()
    """Large fields that no later stage needs."""
    tables: tuple[str, ...] = ()
    """The tables of each run that are joined into tables of the results."""
    sums_up: bool = False
    """Its warnings take the place of all earlier ones."""
    label: str = ""
    """What the user is told meanwhile."""

    def depends_on(self, settings: Settings, inputs: Mapping[str, object]) -> list[object]:
        """`inputs` has, for each role, whatever changes when its files do."""
        chosen = [attrgetter(name)(settings) for name in self.settings]
        return [self.function, chosen, [inputs.get(role) for role in self.reads]]


def _lcms(study: "Study") -> bool:
    return not study.maldi


def _maldi(study: "Study") -> bool:
    return study.maldi


def _of_spectra(study: "Study") -> bool:
    return study.given is None


def _ranges_known(study: "Study") -> bool:
    """Tables of features do not tell them, and earlier releases did not note them."""
    records = study.summary.get("runs") or {}
    return all("recorded" in records.get(run, ()) for run in study.runs)


def _by_vote(study: "Study") -> bool:
    return study.settings.transfer.method == "published"


# fmt: off
STAGES = [
    # These two come first, so that a fault in their files shows before the long work.
    Stage("proteome", "features.digest_proteome", reads=("fasta",),
          settings=("quality", "pairs.label"), gives="reference", label="Digesting the proteome"),
    Stage("read identifications", "features.read_identifications", reads=("ids", "fasta"),
          when=lambda study: study.files.get("ids"), settings=("ids",), gives="search_results",
          label="Reading the identifications"),

    Stage("peaks", "each_run.pick_peaks", scope="spectrum", when=_maldi, settings=("peaks",),
          label="Finding peaks"),
    Stage("detect", "each_run.detect_in_series", scope="run", when=_maldi,
          reads=("runs", "tables"), settings=("peaks", "series", "detect.q_value"),
          tables=("fractions", "fraction_peaks", "discarded")),
    Stage("detect", "each_run.detect_in_run", scope="run", when=_lcms, reads=("runs",),
          settings=("denoise", "detect")),
    Stage("quality", "each_run.judge_features", scope="run", needs=("detect", "reference"),
          settings=("quality",)),
    Stage("pairs", "each_run.find_pairs", scope="run", needs=("detect",),
          when=lambda study: study.label, settings=("pairs",), tables=("pairs",)),

    Stage("gather", "features.gather_features", needs=("detect",), gives="features"),
    Stage("gather", "features.gather_pairs", needs=("pairs",), gives="paired"),
    Stage("times", "features.time_identifications", needs=("search_results", "features"),
          gives="identifications", frees=("search_results",)),
    Stage("qc", "features.sum_up_quality", needs=("quality", "reference"), settings=("quality",)),

    Stage("assign", "ions.assign", needs=("features",), settings=("transfer",), gives="identified",
          when=lambda study: study.identifications or study.settings.transfer.extract_unidentified,
          label="Assigning the identifications"),
    Stage("align", "ions.link_series", needs=("features",), when=_maldi, reads=("design",),
          settings=("match", "peaks", "series"), gives="links", label="Aligning and linking"),
    Stage("align", "ions.link_runs", needs=("features",), when=_lcms, reads=("design",),
          settings=("match", "transfer", "eipeptidi"), gives="links", label="Aligning and linking"),
    Stage("search", "ions.search", needs=("identified", "links"), settings=("transfer",),
          when=lambda study: not _by_vote(study), gives="searches", label="Seeking transfers"),
    Stage("request", "ions.request", needs=("searches",), when=lambda study: study.extracts,
          gives="requests"),
    Stage("extract", "each_run.extract", scope="run", needs=("detect", "requests"),
          label="Extracting ions"),
    Stage("score", "ions.score", needs=("searches",), settings=("transfer",), gives="assignments",
          frees=("searches", "requests"), label="Scoring the transfers"),
    Stage("score", "ions.vote", needs=("identified",), when=_by_vote, settings=("eipeptidi",),
          gives="assignments", label="Holding the vote"),
    Stage("tabulate", "ions.tabulate", needs=("links",), gives="ions"),
    Stage("cover", "coverage.cover", needs=("ions",), when=_ranges_known, reads=("design",),
          gives="coverage"),

    Stage("quantities", "given_tables.tabulate", needs=("ions", "given"), settings=("pairs",)),
    Stage("quantities", "ions.list_quantities", needs=("ions",), when=_of_spectra),
    Stage("curves", "ions.list_time_curves", needs=("links", "detect")),
    Stage("ratios", "ions.list_ratios", needs=("ions", "paired"), settings=("pairs",),
          when=lambda study: study.label and not study.given, gives="ratios",
          label="Tabulating the ratios"),
    Stage("samples", "statistics.by_sample", needs=("ions",), when=_of_spectra,
          reads=("design",), gives="samples"),
    Stage("compare", "statistics.compare", needs=("samples",), settings=("compare", "proteins"),
          reads=("design",)),
    Stage("targets", "statistics.list_targets", when=lambda study: "differential" in study.tables,
          settings=("compare", "targets"), label="Choosing targets"),
    Stage("report", "report.draw", settings=tuple(Settings.model_fields), gives="report",
          sums_up=True, label="Drawing the report"),
]
# fmt: on


def load_function(name: str) -> Callable[..., Any]:
    module, _, own = name.rpartition(".")
    function: Callable[..., Any] = getattr(import_module(f"{__name__}.{module}"), own)
    return function


def stages_between(first: str | None, last: str | None) -> Sequence[Stage]:
    """Both are included. None is the end of the list."""
    names = [stage.name for stage in STAGES]
    end = len(names) - names[::-1].index(last) if last else None
    return STAGES[names.index(first) if first else 0 : end]


def fingerprint(settings: Settings, inputs: Mapping[str, object], until: str | None = None) -> str:
    """Names all that the stages depend on. Equal fingerprints mean equal results."""
    if unread := set(inputs).difference(*(stage.reads for stage in STAGES)):
        raise ValueError(f"no stage reads the inputs {sorted(unread)}")
    return key_of([stage.depends_on(settings, inputs) for stage in stages_between(None, until)])
