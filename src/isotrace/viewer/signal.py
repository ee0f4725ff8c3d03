"""The signal of the runs, read when it is first wanted and kept while memory allows."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.formats.spectra.maldi import SpectrumSource, list_spectra
from isotrace.formats.spectra.runs import read_run
from isotrace.formats.spectra.sources import folder_digest, run_digest
from isotrace.pipeline.lcms.denoising import blaming, denoise_run
from isotrace.pipeline.maldi.series import plan_series
from isotrace.pipeline.store.locating import Locator, missing
from isotrace.viewer.background import Background
from isotrace.viewer.folder import Folder, Record

Layer = Literal["raw", "denoised"]
Channels = dict[str, Run]
"""A run's scans by the label of their channel."""

USUAL_TOLERANCE_PPM, MALDI_TOLERANCE_PPM = 10.0, 50.0


class SignalLibrary:
    def __init__(self, folder: Folder, locator: Locator, background: Background) -> None:
        self._folder, self._locator, self._background = folder, locator, background

    def missing_files(self) -> list[Record]:
        """A changed file shows only once it is read, since checksums take long."""
        return [
            {"run": run, "problem": str(missing(record))}
            for run, record in self._folder.records.items()
            if not self._locator.candidates(record)
        ]

    def holds(self, run: str) -> bool:
        return self._background.holds((run, "raw"))

    def signal(self, run: str, layer: Layer = "raw") -> Channels:
        """Raises Pending while it is loaded.

        For MALDI it is the accepted peaks, with fraction numbers for times: the times of two
        primary fractions overlap.
        """
        if run not in self._folder.records:
            cause = "these results were made from tables, and name no spectra"
            raise InputError(run, cause, "To see the signal, analyse the runs with isotrace run")
        make: Callable[[Progress], Channels] = partial(self._read, run, layer)
        if self._folder.maldi:
            make, layer = partial(self._fraction_peaks, run), "raw"
        label = f"{'Reading' if layer == 'raw' else 'Denoising'} {run}"
        return self._background.get((run, layer), label, make, _size)

    def spots(self, run: str) -> dict[str, SpectrumSource]:
        """The spectra of a MALDI sample by name. Raises Pending while they are checked."""

        def find(progress: Progress) -> dict[str, SpectrumSource]:
            def digest(path: Path) -> str:
                return folder_digest(self._in_order(run, path), None, progress)

            path = self._locator.find(self._folder.records[run], digest)
            return {source.name: source for source in list_spectra(path)}

        return self._background.get((run, "spots"), f"Checking the spectra of {run}", find, len)

    def tolerance_ppm(self, run: str, channel: str) -> float:
        """How far either side of an ion its signal is gathered."""
        if self._folder.maldi:
            return self._folder.settings.series.tolerance_ppm or MALDI_TOLERANCE_PPM
        learned = self._folder.records[run].get("channels", {}).get(channel, {})
        half_width = 0.5e6 / learned["resolution"] if learned.get("resolution") else 0.0
        return max(float(learned.get("tolerance_ppm", USUAL_TOLERANCE_PPM)), half_width)

    def _read(self, run: str, layer: Layer, progress: Progress) -> Channels:
        path = self._locator.find(self._folder.records[run], run_digest)
        settings = self._folder.settings
        with blaming(path):
            whole = read_run(path, progress=progress if layer == "raw" else no_progress)
            if layer == "denoised":
                if settings.denoise.method == "off":
                    wanted = settings.denoise.model_copy(update={"method": "default"})
                    settings = settings.model_copy(update={"denoise": wanted})
                whole = denoise_run(whole, settings, progress=progress).run
            return {own.label: whole.channel_run(n) for n, own in enumerate(whole.channels)}

    def _fraction_peaks(self, run: str, progress: Progress) -> Channels:
        fractions = self._folder.fractions(run)["fraction"].to_numpy()
        peaks = self._folder.scan("fraction_peaks").filter(run=run).sort("fraction", "mz").collect()
        counts = self._folder.settings.series.abundance == "counts"
        starts = np.searchsorted(peaks["fraction"].to_numpy(), fractions)
        amounts = peaks["intensity" if counts else "intensity_tic"].cast(pl.Float32)
        mz, offsets = peaks["mz"].to_numpy(writable=True), np.append(starts, len(peaks))
        made = Run(run, mz, amounts.to_numpy(writable=True), offsets, fractions.astype(np.float64))
        return {made.channels[0].label: made}

    def _in_order(self, run: str, path: Path) -> list[SpectrumSource]:
        """As for the manifest's checksum. If the table of the order has moved, by fraction."""
        with suppress(InputError):
            return list(plan_series(run, path, self._folder.settings.series).layout.present)
        sources = {source.name: source for source in list_spectra(path)}
        names = self._folder.fractions(run)["spectrum"]
        return [sources[name] for name in names if name in sources]


def _size(channels: Channels) -> int:
    return sum(run.mz.nbytes + run.intensity.nbytes for run in channels.values())
