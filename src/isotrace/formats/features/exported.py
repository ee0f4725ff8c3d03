"""A table of features or pairs: isotrace's own, or one exported from ProICAT or the like."""

from contextlib import suppress
from pathlib import Path

import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.chemistry.proforma import canonical_proforma
from isotrace.core.errors import InputError, some_of
from isotrace.core.run import Channel
from isotrace.core.settings import IdSettings
from isotrace.core.tables.pairs import THREE_CHANNELS
from isotrace.formats.features.mapping import (
    ColumnMapping,
    expected_headings,
    find_headings,
    unit_of,
    with_dinosaur,
)
from isotrace.formats.features.rows import BOUNDS, MeasureTable, as_measures, positive, refuse
from isotrace.formats.identifications.matches import HIGHEST_CHARGE, tidy_proteins
from isotrace.formats.spectra.registry import run_name
from isotrace.formats.tables.reader import Table, read_table

_ENDLESS_RATIO = 9999  # What some programs write when there is no light partner.
_NO_PEPTIDE = r"(?i)^(\W*|0|none|unknown|unidentified|unassigned|not (found|identified)|no match)$"
_STATES = {text: state for state in THREE_CHANNELS for text in (state, state[0])}


def read_exported(path: Path, mapping: ColumnMapping, settings: IdSettings) -> MeasureTable:
    table = read_table(path, expected_headings(mapping))
    given = _Columns(table, with_dinosaur(table, mapping))
    size = len(given.table.cells)
    if not size:
        raise InputError(path, "it has headings but no rows", "Export the table again")
    runs, (mz, charge) = given.texts("run", required=True), _masses(given)
    name = Path(run_name(path)).stem.removesuffix(".features")
    columns = {
        "run": pl.Series([name] * size) if runs is None else runs,
        "mz": mz,
        "charge": charge,
        "fwhm_s": given.seconds("fwhm", required=False),
        "label_state": _states(given),
        "channel": _channels(given),
    }
    warnings: list[str] = []
    columns |= _times(given, warnings) | _amounts(given, warnings) | _names(given, settings)
    rows = as_measures(size, columns).with_columns(pair=pl.int_range(size))
    if "mz_heavy" in given.found and "mz_light" in given.used and "peptide" not in given.used:
        return MeasureTable(path, "pairs", _members(given, rows), given.used, warnings)
    rows = rows.with_columns(feature=_numbered(rows["run"], given.integers("feature")))
    if rows["ratio"].count():
        return MeasureTable(path, "pairs", rows, given.used, warnings)
    if given.found.get("fwhm") == "fwhm_s":  # Only of our own scores is it known what they mean.
        rows = rows.with_columns(score=given.numbers("score"))
    return MeasureTable(path, "features", rows, given.used, warnings)


class _Columns:
    """A table's columns by our names; None where it has none."""

    def __init__(self, table: Table, mapping: ColumnMapping) -> None:
        self.table, self.mapping = table, mapping
        self.found = find_headings(table, mapping)
        self.used: dict[str, str] = {}

    def heading(self, name: str) -> str | None:
        if heading := self.found.get(name):
            self.used[name] = heading
        return heading

    def texts(self, name: str, *, required: bool = False) -> pl.Series | None:
        heading = self.heading(name)
        return self.table.texts(heading, required=required).alias("") if heading else None

    def numbers(self, name: str, *, required: bool = False) -> pl.Series | None:
        heading = self.heading(name)
        return self.table.numbers(heading, required=required).alias("") if heading else None

    def integers(self, name: str, *, required: bool = False) -> pl.Series | None:
        heading = self.heading(name)
        return self.table.integers(heading, required=required).alias("") if heading else None

    def amounts(self, name: str) -> pl.Series | None:
        values = self.numbers(name)
        if values is None:
            return None
        cause = f"{self.found[name]} is negative"
        refuse(self.table, values < 0, cause, "Give plain values, not logarithms")
        return positive(values)

    def seconds(self, name: str, *, required: bool = True) -> pl.Series | None:
        times = self.numbers(name, required=required)
        if times is None:
            return None
        return times * unit_of(self.table, name, self.found[name], self.mapping)

    def lacks(self, what: str, *names: str) -> InputError:
        cause = f"no column is known to hold {what}; it has {some_of(self.table.headings, 30)}"
        options = " or ".join(f'--column "{name}=HEADING"' for name in names)
        return InputError(self.table.path, cause, f"Say which it is with {options}")


def _masses(given: _Columns) -> tuple[pl.Series, pl.Series]:
    """A neutral mass without a charge is treated as a singly charged ion."""
    table, charge = given.table, given.integers("charge", required=True)
    name = next((name for name in ("mz_light", "mz", "mass") if name in given.found), "")
    if charge is None and "mass" in given.found:
        name, charge = "mass", pl.Series([1] * len(table.cells))
    values = given.numbers(name, required=True)
    if values is None:
        raise given.lacks("the neutral mass or the m/z", "mass", "mz")
    if charge is None:
        raise given.lacks("the charge that goes with the m/z", "charge")
    charge = charge.abs()
    refuse(table, ~charge.is_between(1, HIGHEST_CHARGE), "the charge is not that of a peptide")
    refuse(table, values <= PROTON, f"{given.found[name]} is not the mass of a peptide")
    return values / charge + PROTON if name == "mass" else values, charge


def _channels(given: _Columns) -> pl.Series | None:
    """Only beside our own numbers does `channel` mean ours. Voltages stay apart in any table."""
    if given.found.keys() & {"feature", "pair"} and "channel" in given.found:
        return given.texts("channel")
    if not (heading := given.table.find("FAIMS", "FAIMS CV", "compensation voltage")):
        return None
    given.used["channel"] = heading
    volts = given.table.numbers(heading).fill_null(0)
    names = {one: Channel(faims_v=one or None).label for one in volts.unique()}
    return volts.replace_strict(names, return_dtype=pl.String).alias("")


def _times(given: _Columns, warnings: list[str]) -> dict[str, pl.Series | None]:
    rt_s, start_s, end_s = map(given.seconds, ("rt", "rt_start", "rt_end"))
    if start_s is not None and end_s is not None:
        refuse(given.table, start_s > end_s, "the peak ends before it starts")
        rt_s = (start_s + end_s) / 2 if rt_s is None else rt_s
        # Rounded times may miss each other by a little; times in two units miss by far more.
        slack_s = end_s - start_s + 0.01 * rt_s.abs() + 1
        outside = (rt_s < start_s - slack_s) | (rt_s > end_s + slack_s)
        refuse(given.table, outside, "the time lies outside its start and end", "Check the units")
    elif start_s is not None or end_s is not None:
        missing = "rt_end" if end_s is None else "rt_start"
        raise given.lacks(f"the {missing[3:]} of a peak", missing)
    elif rt_s is None:
        raise given.lacks("the retention time", "rt", "rt_start")
    else:
        start_s = end_s = rt_s
        warnings.append("It has no start and end times, so the one time stands for both.")
    return {"rt_s": rt_s, "rt_start_s": start_s, "rt_end_s": end_s}


def _states(given: _Columns) -> pl.Series | None:
    written = given.texts("label_state")
    if written is None:
        return None
    states = written.str.to_lowercase().replace_strict(_STATES, default=None)
    for row in (states.is_null() & written.is_not_null()).arg_true().head(1):
        cause = f"the label state '{written[row]}' is not known"
        raise given.table.fault(row, cause, "Write L or H, or light or heavy")
    return states


def _amounts(given: _Columns, warnings: list[str]) -> dict[str, pl.Series | None]:
    intensity, light, heavy = map(
        given.amounts, ("intensity", "intensity_light", "intensity_heavy")
    )
    ratio = given.amounts("ratio")
    if ratio is None and (inverse := given.amounts("ratio_inverse")) is not None:
        ratio = 1 / inverse
    if (
        ratio is not None
        and (endless := (ratio == _ENDLESS_RATIO) | (ratio == 1 / _ENDLESS_RATIO)).any()
    ):
        warnings.append(f"{endless.sum()} ratios of {_ENDLESS_RATIO} are taken to mean no partner.")
        ratio = ratio.set(endless.fill_null(False), None)
    if light is not None and heavy is not None:
        ratio = heavy / light if ratio is None else ratio
        total = positive(light.fill_null(0) + heavy.fill_null(0))
        intensity = total if intensity is None else intensity
    if ratio is None and intensity is None:
        error = given.lacks("an intensity or a ratio", "intensity", "ratio")
        remedy = f"{error.remedy}. Identifications alone go with --ids, beside a table of features"
        raise InputError(error.source, error.cause, remedy)
    others = {name: given.amounts(name) for name in ("ratio_medium", *BOUNDS)}
    return {"intensity": intensity, "ratio": ratio} | others


def _names(given: _Columns, settings: IdSettings) -> dict[str, pl.Series | None]:
    written = given.texts("peptide")
    if written is None:
        return {}
    distinct = written.filter(~written.str.contains(_NO_PEPTIDE)).unique()
    spelled = {text: _spelled(text) for text in distinct}
    peptide = written.replace_strict(spelled, default=None, return_dtype=pl.String)
    q_value, source, decoy = given.numbers("q_value"), given.texts("source"), given.heading("decoy")
    if q_value is not None:
        cause = f"{given.found['q_value']} is not between 0 and 1"
        refuse(given.table, ~q_value.is_between(0, 1), cause, "Give q-values, not confidences")
        peptide = peptide.set((q_value > settings.q_value).fill_null(False), None)
    protein = given.texts("protein")
    protein = None if protein is None else tidy_proteins(protein, settings.decoy_prefix)
    columns = {"protein": protein, "q_value": q_value}
    if source is not None:  # A transfer must never become a donor.
        earlier = (source == "transferred").fill_null(False)
        columns["earlier_transfer"] = peptide.set(~earlier, None)
        peptide = peptide.set(earlier, None)
    return columns | {"peptide": peptide, "decoy": given.table.flags(decoy) if decoy else None}


def _spelled(text: str) -> str:
    """The table itself says which peak has the peptide, so any notation will do as a name."""
    with suppress(ValueError):
        return canonical_proforma(text)
    return text


def _members(given: _Columns, pairs: pl.DataFrame) -> pl.DataFrame:
    """A feature for each member of a pair, since MS2 may have identified any of them."""
    parts = []
    if (heavy := given.amounts("mz_heavy")) is not None:
        pairs = pairs.with_columns(mass_shift=(heavy - pairs["mz"]) * pairs["charge"])
    for state in THREE_CHANNELS:
        if (mz := given.amounts(f"mz_{state}")) is not None:
            intensity = given.amounts(f"intensity_{state}")
            own = pairs.with_columns(
                mz=mz,
                label_state=pl.lit(state),
                feature=given.integers(f"feature_{state}"),
                intensity=pl.col("intensity") if intensity is None else intensity,
            )
            parts.append(own.drop_nulls(["mz"] if intensity is None else ["mz", "intensity"]))
    rows = pl.concat(parts, how="vertical_relaxed")
    return rows.with_columns(feature=_numbered(rows["run"], rows["feature"].cast(pl.Int64)))


def _numbered(runs: pl.Series, features: pl.Series | None) -> pl.Series:
    """The table's own numbers where they are distinct in a run, and new ones above them."""
    rows = pl.DataFrame({"run": runs}).with_columns(feature=features).cast({"feature": pl.Int64})
    own = pl.when(pl.struct("run", "feature").is_first_distinct()).then("feature")
    fresh = pl.max("feature").fill_null(0) + own.is_null().cum_sum()
    return rows.select(pl.coalesce(own, fresh)).to_series()
