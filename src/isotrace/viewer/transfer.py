"""Trying another rate or other tolerances for transfer: the gains, the errors, and the tables."""

import io
import json
import tempfile
import zipfile
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.progress import Progress
from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import whole
from isotrace.formats.results import SETTINGS
from isotrace.formats.settings_file import write_settings
from isotrace.formats.tables.writer import write_table
from isotrace.match.names.transfer import passing
from isotrace.match.published.measures import ON_FEATURE, without_label
from isotrace.pipeline.runner import advance
from isotrace.pipeline.store.locating import Locator
from isotrace.pipeline.study import Study
from isotrace.viewer.background import Background
from isotrace.viewer.folder import Folder, Record, Unknown

# Whole steps keep a mass where peptides crowd. No label or common modification weighs eleven.
DECOY_SHIFTS_DA = (-11 * PEPTIDE_UNIT, 11 * PEPTIDE_UNIT)
_NOT_EXPORTED = ("identifications", "no_ratio", "matrix_sources", "design")
CURVE_RATES = np.geomspace(1e-3, 0.25, 120)
_UNCHECKED = (
    "Some identifications came with neither decoys nor q-values, so transfers of a wrong "
    "identification are not counted."
)


class Choice(BaseModel, frozen=True, allow_inf_nan=False):
    """What is left out stays as in the analysis."""

    method: Literal["default", "published"]
    q_value: float | None = Field(default=None, gt=0, le=1)
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tolerance_s: float | None = Field(default=None, gt=0)


class TransferPanel:
    def __init__(self, folder: Folder, locator: Locator) -> None:
        self._folder, self._locator = folder, locator
        self._summary: Record = folder.manifest.get("transfer", {})
        self._background, self._last_export = Background(np.inf), Background(0)

    @property
    def methods(self) -> list[str]:
        """Only the default method leaves q-values, but a vote needs just the identifications."""
        if not (self._summary and self._folder.has("identifications")):
            return []
        return ["default", "published"] if self._summary["method"] == "default" else ["published"]

    def describe(self) -> Record | None:
        if not self.methods:
            return None
        settings, sets = self._folder.settings, self._summary.get("sample_sets") or [{}]
        return {
            "methods": self.methods,
            "q_value": self._summary.get("accepted_q_value"),
            "tolerance_ppm": sets[0].get("tolerance_ppm", settings.eipeptidi.tolerance_ppm),
            "tolerance_s": sets[0].get("tolerance_s", settings.eipeptidi.tolerance_s),
            "transferred": self._summary["transferred"],
        }

    def preview(self, choice: Choice) -> Record:
        if choice.method not in self.methods:
            raise Unknown(f"these results cannot be transferred by the {choice.method} method")
        if choice.method == "default":
            return self._at_rate(choice.q_value or self._summary["q_value"])
        study, settings = self._study(), self._settings(choice)

        def count(progress: Progress) -> Record:
            voted = hold_vote(study, settings)
            summary = voted.assignments.summary
            gains = self._gains(voted.assignments.candidates.filter("accepted"))
            if (rate := summary.get("false_positive_rate")) is not None:
                errors = {"false": min(rate, 1) * gains["transfers"], "basis": "foreign"}
            else:
                chance = chance_matches(study, settings)
                errors = {"false": min(chance, gains["transfers"]), "basis": "shifted"}
            return gains | errors | {"ambiguous": summary["ambiguous"], "warnings": voted.warnings}

        return self._background.get(("vote", choice), "Holding the vote", count, len)

    def export(self, choice: Choice) -> tuple[str, bytes]:
        """The name and content of a ZIP file. It is put together outside the result folder."""
        preview, study, settings = self.preview(choice), self._study(), self._settings(choice)

        def pack(progress: Progress) -> bytes:
            changed = study
            if choice.method == "published":
                changed = hold_vote(study, settings)
            elif (rate := settings.transfer.q_value) != self._summary["q_value"]:
                changed = replace(study, assignments=study.assignments.at_rate(rate))
            made = advance(changed, "tabulate", "samples").tables
            tables = {name: table for name, table in made.items() if name not in _NOT_EXPORTED}
            packed = io.BytesIO()
            with (
                tempfile.TemporaryDirectory() as scratch,
                zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            ):
                write_settings(settings, Path(scratch, SETTINGS))
                for done, (name, table) in enumerate(tables.items()):
                    progress(done / len(tables))
                    write_table(table, Path(scratch, f"{name}.tsv"))
                for path in sorted(Path(scratch).iterdir()):
                    archive.write(path, path.name)
                summary = {key: value for key, value in preview.items() if key != "curve"}
                archive.writestr("summary.json", json.dumps(summary, indent=2))
            return packed.getvalue()

        vote = settings.eipeptidi
        name = f"{vote.tolerance_ppm:g}ppm-{vote.tolerance_s:g}s"
        if choice.method == "default":
            name = f"q{settings.transfer.q_value:g}"
        return f"transfer-{name}.zip", self._last_export.get(
            choice, "Writing the tables", pack, len
        )

    def _study(self) -> Study:
        label = "Reading the study" if self._folder.holds_study else "Aligning the runs again"
        load = partial(self._folder.load_study, self._locator)
        return self._background.get("study", label, load, lambda _: 0)

    def _settings(self, choice: Choice) -> Settings:
        """Those of the study, since settings.toml may have been edited for the next analysis."""
        own = self._study().settings
        transfer: Record = {"method": choice.method}
        vote: Record = {}
        if choice.method == "default" and choice.q_value:
            transfer["q_value"] = choice.q_value
        elif choice.method == "published" and (choice.tolerance_ppm or choice.tolerance_s):
            used, names = self.describe() or {}, ("tolerance_ppm", "tolerance_s")
            vote = {name: getattr(choice, name) or used[name] for name in names}
            vote["estimate_tolerances"] = False
        changed = {
            "transfer": own.transfer.model_copy(update=transfer),
            "eipeptidi": own.eipeptidi.model_copy(update=vote),
        }
        return own.model_copy(update=changed)

    def _at_rate(self, rate: float) -> Record:
        """A q-value is the estimated share of false ones among all that score as well."""
        # The analysis may have accepted a higher rate than was asked of it, for want of data.
        own = rate == self._summary["q_value"]
        accepted = self._targets.filter(pl.col("accepted") if own else passing(rate))
        rates = np.sort(self._targets["transfer_q"].to_numpy())
        counts = np.searchsorted(rates, CURVE_RATES, "right")
        checks = [run.get("wrong_donors_from") for run in self._summary["runs"].values()]
        return self._gains(accepted) | {
            "false": len(accepted) * float(accepted["transfer_q"].to_numpy().max(initial=0)),
            "basis": "decoys",
            "lowest_q_value": self._summary.get("lowest_q_value"),
            "warnings": [_UNCHECKED] if "nothing" in checks else [],
            "curve": {
                "rates": CURVE_RATES,
                "transfers": counts,
                "false": counts * np.append(0, rates)[counts],
            },
        }

    @cached_property
    def _targets(self) -> pl.DataFrame:
        wanted = self._folder.scan("transfers").filter(passing(1.0)).drop_nulls("peptide")
        return wanted.select("run", "peptide", "kind", "transfer_q", "accepted").collect()

    @cached_property
    def _identified(self) -> pl.DataFrame:
        return _peptides(self._folder.scan("quantities").filter(source="identified"))

    def _gains(self, accepted: pl.DataFrame) -> Record:
        """A peptide's light and heavy form count once."""
        runs, before = self._folder.runs, self._identified
        after = pl.concat([before, _peptides(accepted.lazy())]).unique()
        gains: Record = {"transfers": len(accepted), "runs": runs}
        for when, cells in (("before", before), ("after", after)):
            by_run = dict(cells["run"].value_counts().iter_rows())
            complete = int((cells["peptide"].unique_counts() == len(runs)).sum())
            gains[when] = {"peptides": [by_run.get(run, 0) for run in runs], "complete": complete}
        return gains


def hold_vote(study: Study, settings: Settings) -> Study:
    return advance(replace(study, settings=settings), "score", "score")


def chance_matches(study: Study, settings: Settings) -> float:
    """How many transfers the vote makes when none can be right, at wrong masses."""
    named = study.identified.cells.filter(~pl.col("decoy")).select(ON_FEATURE).unique()
    features = whole(study.features).join(
        named.with_columns(shift_da=0.0), ON_FEATURE, "left", maintain_order="left"
    )
    counts = []
    for shift_da in DECOY_SHIFTS_DA:
        moved = pl.col("mz") + pl.col("shift_da").fill_null(shift_da) / pl.col("charge").abs()
        voted = hold_vote(replace(study, features=features.with_columns(mz=moved)), settings)
        counts.append(len(voted.assignments.candidates.filter("accepted")))
    return float(np.mean(counts))


def _peptides(cells: pl.LazyFrame) -> pl.DataFrame:
    return cells.select("run", without_label(pl.col("peptide"))).unique().collect()
