"""The signal behind a cell: its chromatogram in each run, and its isotope envelope."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl
from scipy.optimize import nnls

from isotrace.chemistry.isotopes import averagine_patterns, isotope_offsets
from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError
from isotrace.core.run import Run
from isotrace.viewer.background import Pending
from isotrace.viewer.folder import Folder, Record
from isotrace.viewer.signal import SignalLibrary
from isotrace.viewer.species import Species

MOST_ISOTOPES, SUMMED_ISOTOPES = 12, 3
LEAST_SHOWN_SHARE = 0.02  # Of the tallest isotope.
MARGIN_DA = 1.6


def expected_envelope(mz: float, charge: int) -> tuple[Floats, Floats]:
    """The m/z and share of each isotope of an average peptide, up to the last that matters."""
    shares = averagine_patterns(np.array([mz * charge]), MOST_ISOTOPES)[0]
    count = max(int(np.flatnonzero(shares >= LEAST_SHOWN_SHARE * shares.max())[-1]) + 1, 2)
    return mz + isotope_offsets(count) / charge, shares[:count]


def gather(run: Run, scans: range, mz: Floats, tolerance_ppm: float) -> Floats:
    """By scan and m/z, the sum of the points within the tolerance."""
    edges = np.outer([1 - 1e-6 * tolerance_ppm, 1 + 1e-6 * tolerance_ppm], mz)
    sums = np.zeros((len(scans), len(mz)))
    for row, scan in enumerate(scans):
        positions, heights = run.scan(scan)
        lows, highs = np.searchsorted(positions, edges)
        sums[row] = [heights[low:high].sum() for low, high in zip(lows, highs, strict=True)]
    return sums


def scans_between(run: Run, start_s: float, end_s: float) -> range:
    return range(np.searchsorted(run.rt_s, start_s), np.searchsorted(run.rt_s, end_s, "right"))


def ready_traces(
    folder: Folder, library: SignalLibrary, species: Species, runs: Sequence[int]
) -> Record:
    """The chromatograms of those runs that are in memory. One other is loaded meanwhile.

    So a run is always shown before the next one can take its memory.
    """
    traces: dict[int, Record] = {}
    held = [number for number in runs if library.holds(folder.runs[number])]
    for number in [*held, *(number for number in runs if number not in held)]:
        try:
            traces[number] = _chromatogram(folder, library, species, folder.runs[number])
        except InputError as error:
            traces[number] = {"problem": str(error)}
        except Pending as pending:
            return {"traces": traces, "working": pending.label}
    return {"traces": traces}


def envelope(library: SignalLibrary, species: Species, run: str) -> Record:
    """Each form's isotopes, averaged between the borders; and the scan nearest to the apex."""
    signal, sighting = _channel(library, species, run), species.sightings[run]
    tolerance_ppm = _tolerance_ppm(library, species, run)
    scans = scans_between(signal, sighting.start_s, sighting.end_s)
    patterns = {name: expected_envelope(mz, species.charge) for name, mz in sighting.mz.items()}
    forms = compare_envelopes(
        patterns,
        lambda mz: gather(signal, scans, mz, tolerance_ppm).sum(axis=0) / max(len(scans), 1),
    )
    apex = int(np.abs(signal.rt_s - sighting.rt_s).argmin())
    positions, heights = signal.scan(apex)
    margin = MARGIN_DA / species.charge
    span = min(sighting.mz.values()) - margin, forms[-1]["mz"][-1] + margin / 2
    near = slice(*np.searchsorted(positions, span))
    scan = {"rt_s": signal.rt_s[apex], "mz": positions[near], "intensity": heights[near]}
    return {"forms": forms, "scan": scan, "span": span, "scans": len(scans)}


def compare_envelopes(
    patterns: dict[str, tuple[Floats, Floats]], measure: Callable[[Floats], Floats]
) -> list[Record]:
    """Observed and expected heights by form. They are fitted together, since they may overlap.

    The first form begins one step early: signal there would mean a missed monoisotopic peak.
    """
    monos = [mz[0] for mz, _ in patterns.values()]
    first = next(iter(patterns.values()))[0]
    step = first[1] - first[0]
    places = [
        mz[mz < following - step / 2]
        for (mz, _), following in zip(patterns.values(), [*monos[1:], np.inf], strict=True)
    ]
    places[0] = np.append(first[0] - step, places[0])
    every = np.concatenate(places)
    model = np.column_stack(
        [(abs(every[:, None] - mz) < step / 4) @ shares for mz, shares in patterns.values()]
    )
    observed = measure(every)
    expected, ends = model @ nnls(model, observed)[0], np.cumsum(list(map(len, places)))[:-1]
    forms = []
    parts = np.split(observed, ends), np.split(expected, ends)
    for name, mz, seen, due in zip(patterns, places, *parts, strict=True):
        size = float(np.linalg.norm(seen) * np.linalg.norm(due))
        cosine = float(seen @ due) / size if size else None
        forms.append({"name": name, "mz": mz, "observed": seen, "expected": due, "cosine": cosine})
    return forms


def _chromatogram(folder: Folder, library: SignalLibrary, species: Species, run: str) -> Record:
    """In `stretches` of consecutive scans: one, or for MALDI one for each primary fraction."""
    signal, tolerance_ppm = _channel(library, species, run), _tolerance_ppm(library, species, run)
    window_s = folder.own_time(run, np.array(species.window_s))
    rt_s, parts = signal.rt_s, [scans_between(signal, *window_s)]
    if folder.maldi:
        fractions = folder.fractions(run).with_row_index("scan")
        near = fractions.filter(pl.col("rt_s").is_between(*window_s))
        rt_s = fractions["rt_s"].to_numpy()
        parts = [range(own["scan"][0], own["scan"][-1] + 1) for own in near.partition_by("primary")]
    monos, summed = species.sightings[run].mz, {}
    for (name, mono), following in zip(monos.items(), [*monos.values(), np.inf][1:], strict=True):
        mz, shares = expected_envelope(mono, species.charge)
        shares = shares[mz < following - 0.5 / species.charge]
        # A MALDI peak stands for its whole envelope already.
        summed[name] = mz[:1] if folder.maldi else mz[np.argsort(-shares)[:SUMMED_ISOTOPES]]
    stretches = [
        {
            "own": rt_s[scans],
            "common": folder.common_time(run, rt_s[scans]),
            "lines": {
                name: gather(signal, scans, mz, tolerance_ppm).sum(axis=1)
                for name, mz in summed.items()
            },
        }
        for scans in parts
    ]
    return {"stretches": stretches}


def _channel(library: SignalLibrary, species: Species, run: str) -> Run:
    if signal := library.signal(run).get(species.channel):
        return signal
    raise InputError(run, f"it has no scans that are {species.channel}", "Choose another run")


def _tolerance_ppm(library: SignalLibrary, species: Species, run: str) -> float:
    """Never so wide that neighbouring isotopes share points."""
    half_step_ppm = 0.5e6 / (species.charge * species.forms[-1].mz)
    return min(library.tolerance_ppm(run, species.channel), half_step_ppm)
