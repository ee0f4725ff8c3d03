"""The report: `compose` gathers its contents, and `render_page` makes one HTML file of them.

A part that fails is named, and costs no other. The file needs no other, and may fetch none.
"""

import hashlib
import json
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl
from jinja2 import Environment, StrictUndefined

from isotrace.core.outcome import Outcome
from isotrace.core.version import __version__
from isotrace.formats.results import Results
from isotrace.report import style
from isotrace.report.claims import Claim, list_claims
from isotrace.report.figures import across_runs, maldi, quality, results, runs
from isotrace.report.figures.plots import Figure
from isotrace.report.listings import Listing, measure_listings, result_listings
from isotrace.report.material import Material
from isotrace.report.measures import measure_runs, measure_samples
from isotrace.report.methods import Methods, describe_methods
from isotrace.report.outliers import Flagged, flag_outliers
from isotrace.report.verdict import Headline, Verdict, give_verdict, no_verdict

Made = TypeVar("Made")

_ASSETS = Path(__file__).parent / "assets"
_TITLES = {"qc": "Feature quality", "compare": "Comparison", "transfer": "Transfer"}

# A figure is named after its function.
SECTIONS: dict[str, tuple[Callable[[Material], Figure], ...]] = {
    "Each run": (
        runs.ion_current,
        runs.counts,
        runs.charges,
        runs.peak_widths,
        runs.mass_errors,
        runs.feature_map,
        runs.denoising,
    ),
    "Calibration": (
        maldi.fraction_map,
        maldi.close_up,
        maldi.standard_errors,
        maldi.standard_intensities,
    ),
    "Feature quality": (
        quality.tools,
        quality.mass_decimal,
        quality.mass_deviance,
        quality.flags_by_intensity,
        quality.isotope_deviance,
        quality.concordance,
    ),
    "Across runs": (
        across_runs.alignment,
        across_runs.residuals,
        across_runs.missing_values,
        across_runs.peptides_per_sample,
        across_runs.transfer_scores,
        across_runs.ratios,
    ),
    "Results": (
        results.replicate_ma,
        results.variation,
        results.overlap,
        results.correlation,
        results.pca,
        results.volcano,
        results.contrast_ma,
        results.p_values,
    ),
}


_NO_REPORT = (
    b"<!DOCTYPE html><title>isotrace</title><p>The report could not be made. This is a fault in "
    b"isotrace; please report it. The result files are complete."
)


@dataclass(eq=False)
class Contents:
    material: Material
    verdict: Verdict
    claims: list[Claim] = field(default_factory=list)
    flagged: list[Flagged] = field(default_factory=list)
    sections: dict[str, dict[str, Figure]] = field(default_factory=dict)
    """The figures that apply, by section and name."""
    listings: list[Listing] = field(default_factory=list)
    methods: Methods | None = None
    failures: list[str] = field(default_factory=list)

    @property
    def headline(self) -> Headline:
        return self.verdict.headline

    def attempt(self, what: str, make: Callable[[Material], Made]) -> Made | None:
        try:
            return make(self.material)
        # A panic of Polars is no Exception.
        except (Exception, pl.exceptions.PanicException) as error:
            self.failures.append(f"{what} ({type(error).__name__}: {str(error)[:200]})")
            self.verdict = self.verdict.with_faults([_lacking(self.failures[-1])])
            return None


def draw_report(results: Results) -> Outcome[bytes]:
    """The page, with the manifest's `verdict` and `warnings`. Its own warnings are what it lacks.

    Never raises, since a fault in a picture must not cost the tables.
    """
    contents = compose(results)
    page = contents.attempt("everything", lambda _: render_page(contents)) or _NO_REPORT
    return Outcome(page, contents.verdict.summary, list(map(_lacking, contents.failures)))


def judge_results(results: Results) -> Contents:
    """The contents as far as the verdict, with no figures."""
    manifest = {"isotrace_version": __version__, **results.manifest}
    contents = Contents(Material(manifest, results.tables, results.settings), no_verdict(manifest))
    contents.attempt("the verdict", lambda _: _judge(contents))
    return contents


def compose(results: Results) -> Contents:
    contents = judge_results(results)
    material, attempt = contents.material, contents.attempt
    for section, makers in SECTIONS.items():
        made = {make.__name__: attempt(f"the figure {make.__name__}", make) for make in makers}
        if figures := {name: figure for name, figure in made.items() if figure and figure.views}:
            contents.sections[section] = figures
    listed = attempt("the tables of results", lambda _: list(result_listings(material)))
    contents.listings[:0] = listed or []
    contents.methods = attempt("the methods", describe_methods)
    return contents


def render_page(contents: Contents) -> bytes:
    """The same contents give the same bytes: the page holds no date."""
    material = contents.material
    figures = {name: one for own in contents.sections.values() for name, one in own.items()}
    data = {
        "template": style.TEMPLATE,
        "config": style.CONFIG,
        "figures": {name: list(figure.views.values()) for name, figure in figures.items()},
        "listings": [{"columns": one.columns, "rows": one.rows} for one in contents.listings],
    }
    text = json.dumps(data, default=_packed, allow_nan=False, separators=(",", ":"))
    scripts = [path.read_text("utf-8") for path in (style.plotly_script(), _ASSETS / "page.js")]
    hashes = [b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts]
    jinja = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = jinja.from_string((_ASSETS / "page.html").read_text("utf-8")).render(
        contents=contents,
        title=_TITLES.get(material.command, "Analysis"),
        version=material.manifest["isotrace_version"],
        verdict=contents.verdict,
        style=(_ASSETS / "page.css").read_text("utf-8"),
        # Within a script element, only `<` can end the data early.
        data=text.replace("<", "\\u003c"),
        scripts=scripts,
        hashes=hashes,
    )
    return page.encode(errors="replace")


def _judge(contents: Contents) -> None:
    """The headline comes last, so that none is given unless every check was made."""
    material = contents.material
    contents.claims = list_claims(material)
    of_runs, of_samples = measure_runs(material), measure_samples(material)
    contents.flagged = flag_outliers(material, of_runs, of_samples)
    names = [one.name for one in contents.flagged]
    alone = material.design.filter(pl.col("sample").is_unique(), pl.col("run").is_in(names))
    material.marked.extend([*names, *alone["sample"]])
    contents.listings += measure_listings(material, of_runs, of_samples)
    contents.verdict = give_verdict(
        material, contents.claims, contents.flagged, of_runs, of_samples
    )


def _lacking(failure: str) -> str:
    return f"The report lacks {failure}. This is a fault in isotrace; the tables are complete."


def _packed(values: Any) -> Any:
    """Arrays go as Plotly's typed arrays, in half the space of their digits."""
    if isinstance(values, np.generic):
        return values.item()
    kind = "u1" if values.dtype == np.uint8 else "f4"
    cells = np.ascontiguousarray(values, f"<{kind}")
    if kind == "f4":
        cells = np.where(np.isnan(cells), np.float32("nan"), cells)  # NaN has many bit patterns
    shape = {"shape": ",".join(map(str, cells.shape))} if cells.ndim > 1 else {}
    return {"dtype": kind, "bdata": b64encode(cells.tobytes()).decode(), **shape}
