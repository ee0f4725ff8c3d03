"""What the page must know first: of the results as a whole, and of one row."""

import numpy as np
import polars as pl

from isotrace.report import style
from isotrace.viewer.folder import Folder, Record
from isotrace.viewer.signal import SignalLibrary
from isotrace.viewer.species import Sighting, Species
from isotrace.viewer.tables import Sheet
from isotrace.viewer.transfer import TransferPanel

_STYLE = {
    "template": style.TEMPLATE,
    "config": style.CONFIG,
    "sources": style.SOURCE_COLOURS,
    "forms": style.LABEL_COLOURS,
    "scale": style.INTENSITY_SCALE,
    "font": style.FONT,
    "ink": style.INK,
    "grey": style.GREY,
    "blue": style.BLUE,
    "green": style.GREEN,
    "purple": style.PURPLE,
    "vermilion": style.VERMILION,
}


def outline_of(
    folder: Folder, sheets: list[Sheet], library: SignalLibrary, transfer: TransferPanel
) -> Record:
    tables, notes = [sheet.describe() for sheet in sheets], []
    if any(not sample["runs"] for table in tables for sample in table["samples"]):
        notes.append(
            "This folder does not say which runs make up each sample, so not every transferred "
            "cell can be marked. A click still shows every run."
        )
    return {
        "name": folder.folder.name,
        "maldi": folder.maldi,
        "spectra": bool(folder.records),
        "timed": folder.timed,
        "aligned": bool(folder.time_maps),
        "runs": [_run(folder, run) for run in folder.runs],
        "tables": tables,
        "missing": library.missing_files(),
        "notes": notes,
        "warnings": folder.manifest.get("warnings", []),
        "transfer": transfer.describe(),
        "style": _STYLE,
    }


def outline_of_row(folder: Folder, leading: Record, found: list[Species]) -> Record:
    return {
        "leading": leading,
        "species": [
            {
                "charge": one.charge,
                "channel": one.channel,
                "forms": [form._asdict() for form in one.forms],
                "window": one.window_s,
                "runs": [_sighting(folder, run, one, one.sightings[run]) for run in folder.runs],
            }
            for one in found
        ],
    }


def _run(folder: Folder, run: str) -> Record:
    channels = folder.records.get(run, {}).get("channels", {}).values()
    methods = {own.get("denoising", {}).get("method", "off") for own in channels}
    return {
        "name": run,
        "sample": folder.sample_of.get(run, run),
        "aligned": run in folder.time_maps,
        "denoised": bool(methods - {"off"}),
    }


def _sighting(folder: Folder, run: str, species: Species, sighting: Sighting) -> Record:
    borders = np.array([sighting.start_s, sighting.end_s])
    window = on_map = folder.own_time(run, np.array(species.window_s))
    if folder.maldi:
        near = folder.fractions(run).filter(pl.col("rt_s").is_between(*window))["fraction"]
        on_map = np.array([near[0] - 0.5, near[-1] + 0.5] if len(near) else [np.nan] * 2)
    parts = sighting.pairs or list(sighting.peaks.values())
    lead = parts[0] if parts else {}
    return {
        "source": sighting.source,
        "extracted": any(part["extracted"] for part in parts),
        "intensity": lead.get("intensity") if len(species.forms) == 1 else None,
        "ratio": lead.get("ratio"),
        "below": lead.get("ratio_below"),
        "above": lead.get("ratio_above"),
        "borders": {"own": borders, "common": folder.common_time(run, borders)},
        "window": window,
        "on_map": on_map,
    }
