"""Transfer once more with other settings, by the pipeline's own functions."""

from dataclasses import replace

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.errors import InputError
from isotrace.core.grouping import pairs_within
from isotrace.core.progress import Progress
from isotrace.core.settings import EipeptidiSettings
from isotrace.core.tables.ions import CELL, ION, MEASURED
from isotrace.detect.measure.extraction import MISREAD_FIT
from isotrace.match.published.eipeptidi import Published, share_as_published
from isotrace.match.published.measures import ON_FEATURE
from isotrace.match.tabulate import assemble_results
from isotrace.pipeline.sharing import share_between_runs
from isotrace.viewer.basis import Basis, Tables, possible_bases
from isotrace.viewer.folder import Folder
from isotrace.viewer.locating import Locator

# Whole steps keep a mass where peptides crowd. No label or common modification weighs eleven.
DECOY_SHIFTS_DA = (-11 * PEPTIDE_UNIT, 11 * PEPTIDE_UNIT)
_COMPARED = ("quantities", "matrix", "ratios")


def passing(limit: float) -> pl.Expr:
    """Which rows of `transfers` are accepted at a q-value."""
    return ((pl.col("kind") == "target") & (pl.col("transfer_q") <= limit)).fill_null(False)


def faithful_replay(folder: Folder, locator: Locator, progress: Progress) -> "Replay":
    """One that gives the folder's own tables at its own settings. Nothing less can be trusted."""
    stored = {name: folder.scan(name).collect() for name in _COMPARED if folder.has(name)}
    latest_s = stored["quantities"]["rt_s"].max()
    for basis in possible_bases(folder, locator):
        if basis.features["rt_s"].max() != latest_s and folder.of_tables:
            continue  # Read in another unit of time.
        replay = Replay(folder, basis, progress)
        made = replay.unchanged()
        if made and all(name in made and made[name].equals(stored[name]) for name in stored):
            return replay
    raise InputError(
        folder.path,
        "its transfer cannot be repeated exactly; another version of isotrace may have made it",
        "Repeat the analysis, with the settings that you want",
    )


class Replay:
    """Holds the ties and the alignment, which neither rate nor tolerances affect."""

    def __init__(self, folder: Folder, basis: Basis, progress: Progress) -> None:
        self._folder, self._basis, settings = folder, basis, folder.settings
        if settings.transfer.method != "published":
            idle = settings.transfer.model_copy(update={"method": "off"})
            settings = settings.model_copy(update={"transfer": idle})
        given = (
            basis.features,
            basis.identifications,
            basis.runs,
            settings,
            basis.design,
            basis.pairs,
        )
        sharing = share_between_runs(*given, progress=progress, match=basis.match)
        self._tied, self._matched = sharing.tied, sharing.matched

    def unchanged(self) -> Tables | None:
        """None if the stored transfers do not even fit the ties."""
        settings = self._folder.settings
        if settings.transfer.method == "published":
            return self.tables_of(self.vote(settings.eipeptidi))
        try:
            return self.accepting(pl.col("accepted"))
        except ValueError:
            return None

    def accepting(self, accept: pl.Expr) -> Tables:
        """The tables with these of the stored candidates. Their q-values depend on no rate."""
        stored = self._folder.scan("quantities").collect()
        before = self._folder.scan("transfers").collect()
        transfers = before.with_columns(accepted=accept)
        taken = transfers.filter("accepted")
        named = taken.drop_nulls("peptide")
        fills = self._fills(taken.filter(pl.col("peptide").is_null()), named, stored)
        cells = self._tied.cells.filter(~pl.col("decoy")).select("cell", *CELL)
        own = stored.filter(source="identified", extracted=True).join(cells, on=CELL)
        accepted, extracted = pl.concat([named, fills]), own.select("cell", *MEASURED)
        changed = transfers.filter(pl.col("accepted") != before["accepted"])
        replaced = self._replaced(stored, changed).join(accepted, on=ON_FEATURE, how="anti")
        left = self._matched.quantities.join(replaced, ON_FEATURE, "anti", maintain_order="left")
        matched = replace(self._matched, quantities=left)
        made = assemble_results(self._tied, matched, self._basis.runs, accepted, extracted)
        tables = {"quantities": made.quantities, "matrix": made.matrix, "transfers": transfers}
        tables = self._basis.finish(tables, self._matched)
        return tables | {"transfers": _renumbered(transfers, stored, tables["quantities"])}

    def vote(self, settings: EipeptidiSettings, shift_da: float = 0.0) -> Published:
        """With `shift_da`, the features that MS2 did not identify get wrong masses."""
        basis, features = self._basis, self._basis.features
        if shift_da:
            named = self._tied.cells.filter(~pl.col("decoy")).select(ON_FEATURE).unique()
            moved = pl.col("mz") + pl.col("shift_da").fill_null(shift_da) / pl.col("charge").abs()
            features = features.join(
                named.with_columns(shift_da=0.0), ON_FEATURE, "left", maintain_order="left"
            ).with_columns(mz=moved)
        given = features, self._tied, self._matched, basis.runs
        return share_as_published(*given, settings, basis.design, basis.pairs)

    def chance_matches(self, settings: EipeptidiSettings) -> float:
        """How many transfers the vote makes when none can be right."""
        counts = [self.vote(settings, shift).summary["transferred"] for shift in DECOY_SHIFTS_DA]
        return float(np.mean(counts))

    def tables_of(self, voted: Published) -> Tables:
        tables = {name: getattr(voted, name) for name in ("quantities", "matrix", "transfers")}
        return self._basis.finish(tables | voted.tables, self._matched)

    def _replaced(self, stored: pl.DataFrame, changed: pl.DataFrame) -> pl.DataFrame:
        """The features that are an extracted peak read from its second isotope, and so give way.

        The results show which did. For peaks that come or go, it is worked out as extraction does.
        """
        features = self._matched.quantities.select(*ON_FEATURE, "charge", "channel", "mz", "rt_s")
        peaks = changed.filter("extracted", pl.col("isotope_fit") >= MISREAD_FIT)
        gone = features.join(stored, on=ON_FEATURE, how="anti").select(ON_FEATURE)
        for (run, channel), own in peaks.partition_by("run", "channel", as_dict=True).items():
            ppm = self._folder.records[str(run)]["channels"][channel]["tolerance_ppm"]
            read = features.filter(run=run, channel=channel)
            mz, own = (read["mz"] - FIRST_STEP / read["charge"]).to_numpy(), own.sort("mz")
            feature, peak = pairs_within(mz, mz * ppm / 1e6, own["mz"].to_numpy())
            read, own = read[feature], own[peak]
            same = read["rt_s"].is_between(own["rt_start_s"], own["rt_end_s"])
            same &= read["charge"] == own["charge"]
            back, away = (read.filter(same & (own["accepted"] == now)) for now in (False, True))
            gone = pl.concat([gone.join(back, ON_FEATURE, "anti"), away.select(ON_FEATURE)])
        return gone

    def _fills(
        self, fills: pl.DataFrame, named: pl.DataFrame, stored: pl.DataFrame
    ) -> pl.DataFrame:
        """Extractions of unidentified ions, less the ions and peaks that peptides have taken."""
        linked = self._matched.quantities.select(*ON_FEATURE, former="ion")
        former = stored.join(linked, on=ON_FEATURE).select("ion", "former").unique("ion")
        fills = fills.join(former, on="ion").join(named, on=["run", "mz", "rt_s"], how="anti")
        fills = fills.join(linked.join(named, on=ON_FEATURE, how="semi"), on="former", how="anti")
        return fills.with_columns(ion="former").drop("former")


def _renumbered(transfers: pl.DataFrame, old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Ions are numbered in order of m/z, so any row that comes or goes moves the numbers."""
    keys = [*ION, *(["label_state"] if "label_state" in new and "label_state" in transfers else [])]
    new, nameless = new.rename({"ion": "now"}), pl.col("peptide").is_null()
    by_name = new.filter(~nameless).unique("now").select(*keys, named="now")
    by_feature = old.filter(nameless).join(new.filter(nameless), on=ON_FEATURE).unique("ion")
    moved = transfers.join(by_name, keys, "left", nulls_equal=True, maintain_order="left")
    moved = moved.join(by_feature.select("ion", "now"), "ion", "left", maintain_order="left")
    of_decoy = pl.col("kind").is_in(["decoy donor", "decoy both"])
    ion = pl.when(~of_decoy).then(pl.coalesce("named", "now"))
    return moved.with_columns(ion=ion).drop("named", "now")
