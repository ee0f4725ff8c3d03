"""Trying another rate or other tolerances for transfer: the gains, the errors, and the tables."""

import io
import json
import tempfile
import zipfile
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from isotrace.core.progress import Progress
from isotrace.core.settings import Settings
from isotrace.formats.settings_file import write_settings
from isotrace.formats.tables.writer import write_table
from isotrace.match.published.measures import without_label
from isotrace.pipeline.results import SETTINGS
from isotrace.viewer.background import Background
from isotrace.viewer.folder import Folder, Record, Unknown
from isotrace.viewer.locating import Locator
from isotrace.viewer.replay import Replay, faithful_replay, passing

CURVE_RATES = np.geomspace(1e-3, 0.25, 120)
_UNCHECKED = (
    "Some identifications came with neither decoys nor q-values, so transfers from a wrong donor "
    "are not counted."
)


class Choice(BaseModel, frozen=True, allow_inf_nan=False):
    """What is left out stays as in the analysis."""

    method: Literal["default", "published"]
    q_value: float | None = Field(default=None, gt=0, le=1)
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tolerance_s: float | None = Field(default=None, gt=0)


class Trials:
    def __init__(self, folder: Folder, locator: Locator) -> None:
        self._folder, self._locator = folder, locator
        self._summary: Record = folder.manifest.get("transfer", {})
        self._shelf, self._last_export = Background(np.inf), Background(0)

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
        settings = self._settings(choice)
        if choice.method == "default":
            return self._at_rate(settings)
        replay = self._replay()

        def count(progress: Progress) -> Record:
            voted = replay.vote(settings.eipeptidi)
            gains = self._gains(voted.transfers.filter("accepted"))
            if (rate := voted.summary.get("false_positive_rate")) is not None:
                errors = {"false": min(rate, 1) * gains["transfers"], "basis": "foreign"}
            else:
                chance = replay.chance_matches(settings.eipeptidi)
                errors = {"false": min(chance, gains["transfers"]), "basis": "shifted"}
            return (
                gains
                | errors
                | {"ambiguous": voted.summary["ambiguous"], "warnings": voted.warnings}
            )

        return self._shelf.get(("vote", choice), "Holding the vote", count, len)

    def export(self, choice: Choice) -> tuple[str, bytes]:
        """The name and content of a ZIP file. It is put together outside the result folder."""
        settings, replay, preview = self._settings(choice), self._replay(), self.preview(choice)

        def pack(progress: Progress) -> bytes:
            if choice.method == "default":
                tables = replay.accepting(self._accepted(settings))
            else:
                tables = replay.tables_of(replay.vote(settings.eipeptidi))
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

    def _replay(self) -> Replay:
        return self._shelf.get(
            "replay",
            "Aligning the runs again",
            lambda progress: faithful_replay(self._folder, self._locator, progress),
            lambda _: 0,
        )

    def _settings(self, choice: Choice) -> Settings:
        if choice.method not in self.methods:
            raise Unknown(f"these results cannot be transferred by the {choice.method} method")
        own = self._folder.settings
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

    def _accepted(self, settings: Settings) -> pl.Expr:
        """The analysis may have accepted a higher rate than was asked of it, for want of data."""
        rate = settings.transfer.q_value
        return pl.col("accepted") if rate == self._summary["q_value"] else passing(rate)

    def _at_rate(self, settings: Settings) -> Record:
        """A q-value is the estimated share of false ones among all that score as well."""
        accepted = self._targets.filter(self._accepted(settings))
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


def _peptides(cells: pl.LazyFrame) -> pl.DataFrame:
    return cells.select("run", without_label(pl.col("peptide"))).unique().collect()
