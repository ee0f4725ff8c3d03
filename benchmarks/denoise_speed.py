"""Speed and memory of denoising a simulated map of 3,600 scans by 150,000 ticks.

usage: denoise_speed.py [--ticks N] [--workers N]

Our times cover everything from the sparse run to the cleaned one: finding the grid, measuring the
peaks and filtering. The plain version is timed on a sample of the same chromatograms, handed to it
ready-made, and scaled to the whole map, which would take it many minutes.
"""

import argparse
import time
import tracemalloc
from dataclasses import replace

import numpy as np
from denoise_baseline import filter_chromatogram
from denoise_maps import ION, PEAK_WIDTH_S, TICK, Peak, add_peaks, streaky_map

from isotrace import DenoiseSettings, Settings, denoise_run

SCANS = 3600
LOW_MZ, TILE_MZ = 400.0, 5.0
PEAKS_PER_TILE = 300
SAMPLED_CHROMATOGRAMS = 500
REPEATS = 2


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


def timed(work, *arguments, **options):
    """The least wall and processor time of a few tries."""
    times = []
    for _ in range(REPEATS):
        wall, processor = time.perf_counter(), time.process_time()
        work(*arguments, **options)
        times.append((time.perf_counter() - wall, time.process_time() - processor))
    return np.min(times, axis=0)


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
    print(f"{SCANS:,} scans by {ticks:,} ticks, {len(run.mz):,} points\n")
    sample = dense[np.linspace(0, len(dense) - 1, SAMPLED_CHROMATOGRAMS).astype(int)]
    plain = timed(lambda: [filter_chromatogram(ions) for ions in sample]) * ticks / len(sample)
    print("| Method | Wall, s | Processor, s | Times faster | By processor time | Extra memory |")
    print("|---|---|---|---|---|---|")
    print(f"| PyWavelets and SciPy | {plain[0]:.0f} | {plain[1]:.0f} | 1 | 1 | |", flush=True)
    for method in ("published", "default"):
        settings = Settings(denoise=DenoiseSettings(method=method))
        denoise_run(tile, settings)  # compiles
        ours = timed(denoise_run, run, settings, workers=arguments.workers)
        extra = extra_memory(run, settings, arguments.workers)
        cells = [*(f"{seconds:.1f}" for seconds in ours), *(f"{n:.0f}" for n in plain / ours)]
        print(f"| {method} | {' | '.join(cells)} | {extra / 1e6:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
