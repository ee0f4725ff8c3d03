"""Feature tables made ready for judging: their names, their runs' spectra, and their time unit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path, PureWindowsPath

import polars as pl

from isotrace.core.errors import InputError
from isotrace.formats.feature_tables import TIMES, FeatureTable
from isotrace.formats.spectra import run_name
from isotrace.pipeline.inputs import expand_wildcards, natural_key
from isotrace.quality.tables import CLAIMS
from isotrace.quality.views import View, share_found

LONGEST_RUN_MIN = 300.0
CLEAR_SHARE, CLEARLY_MORE = 0.5, 1.5
_UNITS = {"seconds": 1.0, "minutes": 60.0}


@dataclass(eq=False)
class Entry:
    """A table, and what has been settled about it so far."""

    name: str
    source: FeatureTable
    claims: pl.DataFrame
    """`CLAIMS` and `faims_v`. `run` is always filled, with the spectra's name if there are any."""
    unit: str | None
    """Of the table's times, where the table does not settle it. They are converted in `claims`."""
    basis: str
    """What settled the unit: `table`, `setting`, `spectra` or `guess`."""
    warnings: list[str] = field(default_factory=list)

    def of_run(self, run: str, views: Sequence[View]) -> pl.DataFrame:
        """One run's claims. A FAIMS voltage that the spectra have names the feature's channel."""
        voltages = {view.channel.faims_v: view.channel.label for view in views}
        voltages.pop(None, None)
        claims = self.claims.filter(run=run)
        if voltages and len({view.channel.polarity for view in views}) == 1:
            named = pl.col("faims_v").replace_strict(voltages, default=None)
            claims = claims.with_columns(channel=pl.coalesce("channel", named))
        return claims.select(CLAIMS.names())

    def check_times(self, run: str, views: Sequence[View]) -> None:
        """Take the unit in which the features meet their peaks, unless the user has set one."""
        if self.basis not in ("table", "guess") or not views:
            return
        claims = self.of_run(run, views)
        found = share_found(views, claims)
        columns = self.source.unitless or TIMES
        guessed = 60.0 if self.unit == "seconds" else 1 / 60
        factors = (60.0, 1 / 60) if self.basis == "table" else (guessed,)
        for factor in factors if found * CLEARLY_MORE < 1 else ():
            other = share_found(views, claims.with_columns(pl.col(columns) * factor))
            if other > max(CLEAR_SHARE, CLEARLY_MORE * found):
                self.claims = self.claims.with_columns(pl.col(columns) * factor)
                self.unit, found = "minutes" if factor > 1 else "seconds", other
                if self.basis == "table":
                    self.warnings.append(
                        f"Its times fit the spectra only as {self.unit}, and were taken so, though "
                        "its format or headings say otherwise."
                    )
        if found > CLEAR_SHARE:
            self.basis = "spectra"


def name_tables(inputs: Iterable[str | PathLike[str]]) -> dict[str, Path]:
    """Each table once, by its file name, with as many folders as tell it from the others."""
    paths = list({path.resolve(): path for path in expand_wildcards(inputs)}.values())
    if not paths:
        raise InputError("features", "no table was given", "Name at least one")
    depth, names = 0, [""] * 2
    while len(set(names)) < len(names):
        depth += 1
        names = ["/".join(path.absolute().parts[-depth:]) for path in paths]
    return dict(sorted(zip(names, paths, strict=True), key=lambda item: natural_key(item[0])))


def open_entry(name: str, source: FeatureTable, runs: Sequence[str], unit: str) -> Entry:
    """`runs` are the names of the spectra, or of other runs that the table may be of."""
    claims = source.claims.with_columns(run=_runs(name, source, runs))
    basis = "table" if not source.unitless else "guess" if unit == "auto" else "setting"
    if basis == "guess":
        latest = claims.select(pl.max_horizontal(pl.col(source.unitless).max())).item()
        unit = "minutes" if (latest or 0.0) <= LONGEST_RUN_MIN else "seconds"
    if source.unitless:
        claims = claims.with_columns(pl.col(source.unitless) * _UNITS[unit])
    warnings, written = list(source.warnings), source.claims["run"].drop_nulls().unique()
    if len(written) == 1 and _bare(written[0]).casefold() != claims["run"][0].casefold():
        warnings.append(
            f"Its run is '{written[0]}', but it was judged in the spectra of '{claims['run'][0]}'. "
            "Check that the two are the same."
        )
    return Entry(name, source, claims, unit if source.unitless else None, basis, warnings)


def _runs(name: str, source: FeatureTable, spectra: Sequence[str]) -> pl.Series:
    """A table of one run belongs to the one spectrum file, or else to the one in its name."""
    written = source.claims["run"]
    plain = {text: _bare(text) for text in written.drop_nulls().unique()}
    by_case = {run.casefold(): run for run in spectra}
    runs = {text: by_case.get(bare.casefold(), bare) for text, bare in plain.items()}
    within = [
        run for run in spectra if re.search(rf"(?<![^\W_]){re.escape(run)}(?![^\W_])", name, re.I)
    ]
    stem = source.path.name.removesuffix(".gz").rpartition(".")[0] or source.path.name
    own = spectra[0] if len(spectra) == 1 else max(within, key=len, default=stem)
    if len(runs) <= 1 and len(spectra) == 1:
        runs = dict.fromkeys(runs, own)
    return (written.replace(runs) if runs else written).fill_null(own)


def _bare(text: str) -> str:
    name = run_name(PureWindowsPath(text).name)
    return name[:-4] if name.lower().endswith(".raw") else name or text
