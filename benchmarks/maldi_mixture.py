"""The mixture of the COFRADIC paper's Table 1, simulated on every spot of a plate."""

import numpy as np
import polars as pl
from figures import aim, table
from maldi_peaks import METHODS, tolerance_da

from isotrace.core.threads import map_in_threads
from isotrace.detect.maldi.spectrum.peaks import find_peaks
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import simulate_maldi

SIMULATION = MaldiSimulation(mixture="cytochrome", primaries=8, replicates=1, failure_spot=None)
ALWAYS = 0.99


def main():
    experiment = simulate_maldi(SIMULATION)
    listed = experiment.truth.filter(pl.col("kind").is_in(["peptide", "standard"]))
    true = listed["mz"].to_numpy()

    def measure(spot):
        spectrum, rows = experiment.samples[0].spectrum(spot), []
        for settings in METHODS.values():
            found = find_peaks(*spectrum, settings).columns
            peak = abs(found["mz"][:, None] - true).argmin(axis=0)
            hit = abs(found["mz"][peak] - true) < tolerance_da(true)
            rows.append(
                [np.where(hit, found[n][peak], np.nan) for n in ("intensity", "intensity_tic")]
            )
        return rows

    values = np.ma.masked_invalid(map_in_threads(measure, range(SIMULATION.spots)))
    rows = []
    for method, own in zip(METHODS, values.swapaxes(0, 1), strict=True):
        steady = own[:, :, own[:, 0].count(axis=0) > ALWAYS * SIMULATION.spots]
        cvs = np.ma.median(steady.std(axis=0) / steady.mean(axis=0), axis=1)
        rows.append((method, steady.shape[2], *cvs))
    found = f"found on over {ALWAYS:.0%} of spots"
    table(
        f"The {len(true)} peptides of the paper's Table 1 on {SIMULATION.spots} simulated spots",
        {"Method": "", found.capitalize(): "", "Their median CV": ".2f", "After TIC": ".2f"},
        rows,
    )
    aim(f"Peptides of Table 1 {found} (simulated)", rows[0][1], at_least=len(true))


if __name__ == "__main__":
    main()
