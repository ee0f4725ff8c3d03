"""Speed and memory of denoising a simulated map of 3,600 scans by 150,000 ticks.

Our times cover everything from the sparse run to the cleaned one: finding the grid, measuring the
peaks and filtering. The plain version is timed on a sample of the same chromatograms, handed to it
ready-made, and scaled to the whole map, which would take it many minutes.
"""

import argparse
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pywt
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_opening

from benchmarks.common.printing import table
from benchmarks.common.timing import calls_in_turns
from benchmarks.denoising.maps import ION, PEAK_WIDTH_S, TICK, Peak, add_peaks, streaky_map
from isotrace import DenoiseSettings, Settings, denoise_run

SCANS = 3600
LOW_MZ, TILE_MZ = 400.0, 5.0
PEAKS_PER_TILE = 300
SAMPLED_CHROMATOGRAMS = 500
ROUNDS = 3
TOLERANCE, SHORTEST_AGREEMENT = 0.25, 5  # of the plain version
PLAIN = "PyWavelets and SciPy"
COLUMNS = {"Method": "", "Seconds": ".1f", "CPU seconds": ".1f", "GB beyond the points": ".2f"}


def filter_chromatogram(ions, level=6):
    """The published method in plain PyWavelets and SciPy: the yardstick, and the tests' oracle.

    It returns a chromatogram in ions, less its baseline, and zero outside its peaks.
    """
    scans, margin = len(ions), 5 * (2**level - 1)
    padded = np.pad(ions, (margin, margin + -(scans + 2 * margin) % 2**level), mode="symmetric")
    inside = slice(margin, margin + scans)
    rest, *details = pywt.swt(padded, "coif1", level, trim_approx=True)
    noise = max(np.sort(abs(details[-1][inside]))[scans // 2] / 0.6745, 1.0)
    limit = noise * np.sqrt(2 * np.log(scans))
    smooth = pywt.iswt([rest, *(np.zeros_like(row) for row in details)], "coif1")[inside]
    denoised = pywt.iswt([rest, *(row * (abs(row) > limit) for row in details)], "coif1")[inside]
    same = abs(denoised - smooth) <= TOLERANCE * noise
    common = np.flatnonzero(binary_opening(same, np.ones(SHORTEST_AGREEMENT)))
    if len(common):
        held = np.clip(np.arange(scans), common[0], common[-1])
        baseline = np.maximum(PchipInterpolator(common, smooth[common])(held), 0)
    else:
        baseline = np.sort(ions)[scans // 2]
    return np.where(denoised > baseline + TOLERANCE * noise, np.maximum(ions - baseline, 0), 0)


def make_tile():
    """A narrow map with peaks: as a run, and as dense chromatograms in ions."""
    background, clock = streaky_map(0, SCANS, LOW_MZ, LOW_MZ + TILE_MZ, stray=0.04)
    rng = np.random.default_rng(0)
    places = rng.uniform(LOW_MZ + 0.1, LOW_MZ + TILE_MZ - 0.1, PEAKS_PER_TILE)
    peaks = [
        Peak(mz, rng.uniform(0, background.rt_s[-1]), PEAK_WIDTH_S, 10 ** rng.uniform(0.5, 3))
        for mz in places
    ]
    tile = add_peaks(background, clock, peaks, rng)[0]
    scans = np.repeat(np.arange(SCANS), np.diff(tile.offsets))
    ticks = np.rint((np.sqrt(tile.mz) - clock.origin[scans]) / clock.step[scans]).astype(int)
    dense = np.zeros((ticks.max() + 1, SCANS))
    dense[ticks, scans] = tile.intensity / ION
    return tile, dense


def repeat_tile(tile, width, copies):
    mz, intensity = np.empty(copies * len(tile.mz)), np.empty(copies * len(tile.mz), np.float32)
    shifts = TICK * width * np.arange(copies)[:, None]
    for scan in range(tile.scan_count):
        own = slice(*(copies * tile.offsets[scan : scan + 2]))
        mz[own] = ((np.sqrt(tile.scan(scan)[0]) + shifts) ** 2).ravel()
        intensity[own] = np.tile(tile.scan(scan)[1], copies)
    return replace(tile, mz=mz, intensity=intensity, offsets=copies * tile.offsets)


def extra_memory(run, settings, workers):
    """The most memory in use at once, besides the points of the run and of the result."""
    tracemalloc.start()
    clean = denoise_run(run, settings, workers=workers).run
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - clean.mz.nbytes - clean.intensity.nbytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=150_000)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    tile, dense = make_tile()
    copies = -(-arguments.ticks // len(dense))
    run, ticks = repeat_tile(tile, len(dense), copies), copies * len(dense)
    sample = dense[np.linspace(0, len(dense) - 1, SAMPLED_CHROMATOGRAMS).astype(int)]
    methods = {m: Settings(denoise=DenoiseSettings(method=m)) for m in ("published", "default")}
    work = {PLAIN: lambda: [filter_chromatogram(ions) for ions in sample]}
    for method, settings in methods.items():
        denoise_run(tile, settings)  # compiles
        work[method] = partial(denoise_run, run, settings, workers=arguments.workers)
    costs = calls_in_turns(work, ROUNDS)
    plain = np.array(costs[PLAIN][:2]) * ticks / len(sample)
    rows = [(PLAIN, *plain, None)]
    for method, settings in methods.items():
        ours, extra_gb = costs[method][:2], extra_memory(run, settings, arguments.workers) / 1e9
        rows.append((method, *ours, extra_gb))
    title = f"A simulated map of {SCANS:,} scans by {ticks:,} ticks, with {len(run.mz):,} points"
    table(title, COLUMNS, rows)


if __name__ == "__main__":
    main()
