"""Runs made from a real centroid run: one with a scrambled twin, and one of any size."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common.data import YEAST
from benchmarks.common.programs import require_modules
from isotrace import Run, read_run

STRIP_MZ = 0.15  # too narrow for two isotopes of charge 6 or less
PAUSE_SCANS = 10
MOVE_CYCLE, MOVE_JITTER_MZ = 7, 0.05


def scan_interval_s(run: Run) -> float:
    return (run.rt_s[-1] - run.rt_s[0]) / (run.scan_count - 1)


def scans_of(run: Run) -> list[tuple[np.ndarray, np.ndarray]]:
    return list(map(run.scan, range(run.scan_count)))


def rolled_scans(run: Run, strips: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each point's new scan, when each strip goes round in time by a random distance."""
    distances = rng.integers(run.scan_count, size=strips.max() + 1)
    scans = np.repeat(np.arange(run.scan_count), np.diff(run.offsets))
    return (scans + distances[strips]) % run.scan_count


def scrambled(run: Run, seed: int = 0) -> Run:
    """The same points and traces, but the isotopes of an ion no longer elute together."""
    scans = rolled_scans(run, (run.mz / STRIP_MZ).astype(int), np.random.default_rng(seed))
    order = np.lexsort((run.mz, scans))
    offsets = np.searchsorted(scans[order], np.arange(run.scan_count + 1))
    return replace(run, mz=run.mz[order], intensity=run.intensity[order], offsets=offsets)


def with_twin(run: Run, seed: int = 0) -> tuple[Run, float]:
    """The run, a pause and its scrambled twin as one run; and a time within the pause.

    In one file both halves get the same thresholds from a finder that learns them. Each scan of
    the pause holds one point, at a new m/z: no trace crosses it, and no reader drops it as empty.
    """
    interval_s, steps = scan_interval_s(run), np.arange(1, PAUSE_SCANS + 1)
    pause_s = run.rt_s[-1] + interval_s * steps
    twin_s = run.rt_s + interval_s * (run.scan_count + PAUSE_SCANS)
    pause = [(run.mz[:1] + step, run.intensity[:1]) for step in steps]
    scans = [*scans_of(run), *pause, *scans_of(scrambled(run, seed))]
    whole = Run.from_scans(run.name, np.concatenate([run.rt_s, pause_s, twin_s]), scans)
    return whole, float(pause_s[PAUSE_SCANS // 2 - 1])


def tiled(run: Run, points: float, seed: int = 0) -> Run:
    """Copies of the run, one after another and each moved in m/z, with at least so many points."""
    copies = np.arange(math.ceil(points / len(run.mz)))
    jitter = np.random.default_rng(seed).uniform(-MOVE_JITTER_MZ, MOVE_JITTER_MZ, len(copies))
    delays_s = copies * scan_interval_s(run) * run.scan_count
    return Run(
        run.name,
        np.add.outer(jitter + copies % MOVE_CYCLE, run.mz).ravel(),
        np.tile(run.intensity, len(copies)),
        np.concatenate([[0], np.tile(np.diff(run.offsets), len(copies)).cumsum()]),
        np.add.outer(delays_s, run.rt_s).ravel(),
    )


def save(run: Run, path: Path) -> Path:
    """As compressed mzML by OpenMS. isotrace would spend time on the checksum of its own files."""
    require_modules("pyopenms")
    import pyopenms

    experiment, file = pyopenms.MSExperiment(), pyopenms.MzMLFile()
    for scan, rt_s in enumerate(run.rt_s):
        spectrum = pyopenms.MSSpectrum()
        spectrum.set_peaks(run.scan(scan))
        spectrum.setNativeID(f"scan={scan + 1}")
        spectrum.setRT(float(rt_s))
        spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.CENTROID)
        experiment.addSpectrum(spectrum)
    options = file.getOptions()
    options.setCompression(True)
    file.setOptions(options)
    file.store(str(path), experiment)
    return path


def tiled_run(folder: Path, points: float) -> Path:
    """A file of the public yeast run, tiled to this many points."""
    return save(tiled(read_run(YEAST), points), folder / f"tiled-{points:.0f}.mzML")
