"""Each distinct peptide is looked up, checked against the file's masses, and spelled our way."""

from collections import defaultdict
from statistics import median

import numpy as np
import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.chemistry.modifications import N_TERMINUS, PeptideError, UnknownModificationError
from isotrace.chemistry.notations import Recipe, apply_recipe, find_recipes
from isotrace.chemistry.proforma import Peptide, parse_proforma, write_proforma
from isotrace.core.arrays import Floats
from isotrace.core.settings import IdSettings
from isotrace.formats.identifications.matches import MASSES, MATCHES, map_distinct, mark

WRONG_MASS = "its peptide does not have the mass that the file states"
OPEN_SEARCH = "its precursor is far from the mass of its peptide"

# Wide enough for searches with nominal masses, and far below the smallest modification.
_AGREES_DA = 0.1
_CALCULATED_DA = 0.03
_MEASURED_DA, _MEASURED_PPM = 0.03, 20.0
_ISOTOPE_ERRORS = 2
_BEYOND_ISOTOPES_DA = 3.5
_PROTON_TOLERANCE_DA = 0.005
_LEAST_SHARE = 0.2
_MOST_UNKNOWN_NAMES = 8
_JUDGED = 500  # matches that show what kind of mass a column holds


def resolve_peptides(
    matches: pl.DataFrame, settings: IdSettings, unsure_masses: tuple[str, ...] = ()
) -> tuple[pl.DataFrame, list[str]]:
    """With `peptide` and `mz` final, or else a `problem`; and notes on what was inferred."""
    peptides = _Peptides(settings.modification_masses)
    matches = _with_neutral_masses(matches, unsure_masses, settings)
    usable = matches.filter(pl.col("problem").is_null())
    notes = peptides.read(usable.group_by("peptide").agg(pl.col("calculated_mass").first()))
    failure = map_distinct(matches["peptide"], peptides.failures.get)
    matches = matches.with_columns(
        problem=pl.coalesce("problem", failure),
        unknown_modification=map_distinct(matches["peptide"], peptides.unknown.get),
        peptide=pl.coalesce(map_distinct(matches["peptide"], peptides.spelling.get), "peptide"),
    ).with_row_index("row")
    matches = _with_lost_signs(_add_missing_protons(_with_masses(matches, peptides)))

    calculated, measured = pl.col("calculated_mass"), pl.col("measured_mass")
    usable_row = pl.col("problem").is_null()
    offset = (measured - pl.col("mass")).abs()
    wrong = usable_row & ((calculated - pl.col("mass")).abs() > _AGREES_DA) & ~_precursor_agrees()
    far = usable_row & (offset > _BEYOND_ISOTOPES_DA)
    added: set[tuple[str, str]] = set()
    matches = _restore(matches, wrong, "calculated_mass", peptides, added)
    matches = mark(matches, wrong, WRONG_MASS)
    # Where the engine accounts for its mass, a distant precursor is no sign of an omission.
    matches = _restore(matches, far & calculated.is_null(), "measured_mass", peptides, added)
    for state in matches["label_state"].drop_nulls().unique().sort():
        labelled = far & (pl.col("label_state") == state)
        matches = _restore(matches, labelled, "measured_mass", peptides, added)
    # A label that was not recognised leaves the light form, which is still this peptide.
    distant = (offset > settings.max_precursor_offset_da) & pl.col("label_state").is_null()
    matches = mark(matches, distant, OPEN_SEARCH).with_columns(
        mz=(pl.col("mass") + pl.col("charge") * PROTON) / pl.col("charge").abs()
    )
    if added:
        places = {N_TERMINUS: "the N-terminus"}
        listed = [f"{name} on {places.get(site, site)}" for site, name in sorted(added)]
        notes.append(f"its masses show what its peptides leave out, now added: {', '.join(listed)}")
    return matches.select(MATCHES.names()), notes


class _Peptides:
    """The distinct peptides of one file."""

    def __init__(self, defined: dict[str, float]) -> None:
        self.spelling: dict[str, str] = {}
        self.masses: dict[str, float] = {}
        self.failures: dict[str, str] = {}
        self.unknown: dict[str, str] = {}
        self._defined = {name.casefold(): mass for name, mass in defined.items()}

    def read(self, stated: pl.DataFrame) -> list[str]:
        """From texts and their calculated masses, which give unknown names theirs."""
        pending = [row for row in stated.drop_nulls("peptide").iter_rows() if not self._try(row[0])]
        learned: dict[str, float] = {}
        # A name that is only seen beside other unknown ones gets its mass after they have theirs.
        while found := {
            name: mass for name, mass in self._learn(pending).items() if name not in learned
        }:
            learned |= found
            self._defined |= {name.casefold(): mass for name, mass in found.items()}
            pending = [row for row in pending if not self._try(row[0])]
        return [
            f"'{name}' is not in Unimod, and was given the {mass:+.4f} Da that its masses show"
            for name, mass in sorted(learned.items())
        ]

    def keep(self, peptide: Peptide) -> str:
        text = write_proforma(peptide)
        self.masses[text] = peptide.mass
        return text

    def _try(self, text: str) -> bool:
        try:
            self.spelling[text] = self.keep(_parse(text, self._defined))
        except PeptideError as error:
            self.failures[text] = str(error)
            if isinstance(error, UnknownModificationError):
                self.unknown[text] = error.name
            return False
        self.failures.pop(text, None)
        self.unknown.pop(text, None)
        return True

    def _learn(self, pending: list[tuple[str, float | None]]) -> dict[str, float]:
        seen: dict[str, dict[bool, list[float]]] = defaultdict(lambda: defaultdict(list))
        for text, mass in pending:
            if mass is None or (name := self.unknown.get(text)) is None:
                continue
            try:
                bare = _parse(text, self._defined | {name.casefold(): 0.0})
            except PeptideError:
                continue
            # A free cysteine may hide an alkylation, so such peptides are the last resort.
            free = bare.sequence.count("C") > text.count("C[")
            seen[name][free].append((mass - bare.mass) / max(text.count(f"[{name}]"), 1))
        masses = {name: median(found[False] or found[True]) for name, found in seen.items()}
        return {name: mass for name, mass in masses.items() if abs(mass) > _AGREES_DA}


def _parse(text: str, defined: dict[str, float]) -> Peptide:
    for _ in range(_MOST_UNKNOWN_NAMES):
        try:
            return parse_proforma(text)
        except UnknownModificationError as error:
            if (mass := defined.get(error.name.casefold())) is None:
                raise
            text = text.replace(f"[{error.name}]", f"[{mass:+.6f}]")
    return parse_proforma(text)


def _with_masses(matches: pl.DataFrame, peptides: _Peptides) -> pl.DataFrame:
    schema = {"peptide": pl.String, "mass": pl.Float64}
    masses = pl.DataFrame(
        [list(peptides.masses), list(peptides.masses.values())], schema, orient="col"
    )
    return matches.drop("mass", strict=False).join(masses, "peptide", "left", maintain_order="left")


def _with_neutral_masses(
    matches: pl.DataFrame, columns: tuple[str, ...], settings: IdSettings
) -> pl.DataFrame:
    """Each column is taken for neutral masses, MH+ or m/z, whichever explains most peptides."""
    charge = pl.col("charge")
    # Each as a factor and the protons to take off. Among equals the first wins.
    readings = [(pl.lit(1), pl.lit(0)), (pl.lit(1), charge.sign()), (charge.abs(), charge)]
    for column in (name for name in columns if matches[name].count()):
        neutral = [pl.col(column) * factor - protons * PROTON for factor, protons in readings]
        rows = matches.drop_nulls([column, "peptide", "charge"])
        rows = rows.gather_every(1 + len(rows) // _JUDGED)
        known = _Peptides(settings.modification_masses)
        known.read(rows.select("peptide", mass=None))
        rows = rows.filter(pl.col("peptide").is_in(list(known.spelling)))
        parsed = [parse_proforma(known.spelling[text]) for text in rows["peptide"]]
        fits = [_explained(parsed, rows.select(mass).to_series().to_numpy()) for mass in neutral]
        best = int(np.argmax(fits))
        # Unjudged, they could give an unknown modification a proton too many.
        matches = matches.with_columns(
            (neutral[best] if parsed else pl.lit(None, pl.Float64)).alias(column)
        )
        readings.insert(0, readings.pop(best))
    return matches


def _explained(peptides: list[Peptide], masses: Floats) -> float:
    """How many have these masses. One that needs a fixed modification for it counts for less."""
    missing = masses - np.array([peptide.mass for peptide in peptides])
    tolerance = _MEASURED_DA + np.abs(masses) * _MEASURED_PPM * 1e-6
    off = np.flatnonzero(np.abs(missing) > tolerance)
    recipes = find_recipes(
        [peptides[index] for index in off], missing[off], tolerance[off], least_share=_LEAST_SHARE
    )
    return len(peptides) - len(off) + 0.9 * sum(map(bool, recipes))


def _with_lost_signs(matches: pl.DataFrame) -> pl.DataFrame:
    """With an unsigned charge, a negative ion's m/z gives a mass short of twice its protons."""
    protons, unsigned = 2 * pl.col("charge") * PROTON, pl.col("charge") > 0
    tolerance = pl.col("mass") * _MEASURED_PPM * 1e-6
    negative = {}
    for name in MASSES:
        missing = pl.col("mass") - pl.col(name)
        fits = unsigned & ((missing - protons).abs() <= tolerance)
        share = matches.select(fits.mean()).item() or 0
        # Where most are negative, so are those with an omitted modification or a wrong isotope.
        if share > 0.5:
            negative[name] = unsigned & (missing.abs() > tolerance).fill_null(True)
        elif share >= _LEAST_SHARE:
            negative[name] = fits
    if not negative:
        return matches
    return matches.with_columns(
        *(
            pl.col(name) + pl.when(rows).then(protons).otherwise(0)
            for name, rows in negative.items()
        ),
        charge=pl.col("charge")
        * pl.when(pl.any_horizontal(negative.values())).then(-1).otherwise(1),
    )


def _add_missing_protons(matches: pl.DataFrame) -> pl.DataFrame:
    """Early MS-GF+ wrote mass over charge where m/z belongs."""
    protons = pl.col("charge") * PROTON
    short = (pl.col("calculated_mass") + protons - pl.col("mass")).abs() < _PROTON_TOLERANCE_DA
    if (matches.select(short.mean()).item() or 0) <= 0.5:
        return matches
    return matches.with_columns(pl.col("calculated_mass", "measured_mass") + protons)


def _precursor_agrees() -> pl.Expr:
    """The measured mass bears the peptide out, whatever was calculated."""
    error = (pl.col("measured_mass") - pl.col("mass")).abs()
    return (error <= pl.col("mass") * _MEASURED_PPM * 1e-6).fill_null(False)


def _restore(
    matches: pl.DataFrame,
    where: pl.Expr,
    target: str,
    peptides: _Peptides,
    added: set[tuple[str, str]],
) -> pl.DataFrame:
    """Add to these rows the fixed modifications and labels that bring them to the target mass."""
    rows = matches.filter(where).select("row", "peptide", "mass", target=pl.col(target).round(3))
    if rows.is_empty():
        return matches
    cases = rows.unique(["peptide", "target"]).sort("peptide", "target")
    parsed = {text: parse_proforma(text) for text in cases["peptide"].unique()}
    masses = cases["target"].to_numpy()
    measured = target == "measured_mass"
    recipes = find_recipes(
        [parsed[text] for text in cases["peptide"]],
        masses - cases["mass"].to_numpy(),
        _MEASURED_DA + masses * _MEASURED_PPM * 1e-6
        if measured
        else np.full_like(masses, _CALCULATED_DA),
        isotopes=_ISOTOPE_ERRORS * measured,
        least_share=_LEAST_SHARE * measured,
    )
    done: dict[tuple[str, Recipe], str] = {}
    for text, recipe in zip(cases["peptide"], recipes, strict=True):
        if recipe and (text, recipe) not in done:
            done[text, recipe] = peptides.keep(apply_recipe(parsed[text], recipe))
            added.update(recipe)
    restored = [done.get(case) for case in zip(cases["peptide"], recipes, strict=True)]
    cases = cases.select("peptide", "target", restored=pl.Series(restored, dtype=pl.String))
    changes = rows.join(cases, ["peptide", "target"]).select("row", peptide="restored")
    return _with_masses(matches.update(changes, on="row").sort("row"), peptides)
