"""Pairs in the public labelled crops, held against OpenMS FeatureFinderMultiplex's groups."""

import argparse

import numpy as np
import polars as pl
from lxml import etree

from benchmarks.common.data import DATA, FT_RUNS, require_data
from benchmarks.common.printing import slashed, table
from isotrace import PairSettings, Settings
from isotrace.chemistry.masses import CARBON_13_STEP
from isotrace.match.pairs.find import find_pairs
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file

LABELS = {
    1: "dimethyl-0-8",
    2: "silac",
    5: "dimethyl-0-6",
    8: "dimethyl-0-4-8",
    9: "6.03705",
    10: "dimethyl-0-6",
}
ABSENT_LABELS = ("icat", "silac", "dimethyl", "dimethyl3")
SAME_PPM, TRACE_PPM, SAME_RATIO = 15.0, 10.0, 0.15


def complete_groups(path):
    """Each group that has every channel, as (m/z, charge, time, intensity) from light to heavy."""
    tree = etree.parse(path)
    channels = len(tree.findall("mapList/map"))
    groups = [
        [[float(own.get(key)) for key in ("mz", "charge", "rt", "it")] for own in group]
        for group in tree.iter("groupedElementList")
    ]
    return [group for group in groups if len(group) == channels]


def plain_ratio(run, pair):
    """A referee that fits nothing: the areas of three isotope traces between the pair's borders."""
    scan = np.repeat(np.arange(run.scan_count), np.diff(run.offsets))
    shift_s = abs(pair["rt_shift_s"] or 0)
    rt_s, signal = run.rt_s[scan], run.intensity * np.gradient(run.rt_s)[scan]
    signal *= (rt_s >= pair["rt_start_s"] - shift_s) & (rt_s <= pair["rt_end_s"] + shift_s)
    steps = np.arange(3) * CARBON_13_STEP / pair["charge"]
    light, heavy = (
        signal[
            (abs(run.mz[:, None] / (pair[name] + steps) - 1) < TRACE_PPM * 1e-6).any(axis=1)
        ].sum()
        for name in ("mz_light", "mz_heavy")
    )
    return float(heavy / light)


def compare(folder, number):
    """For each of OpenMS's groups: where it is, whether we have it, and each tool's ratio."""
    stem = f"FeatureFinderMultiplex_{number}"
    settings = Settings(pairs=PairSettings(label=LABELS[number]))
    ready = prepare_file(folder / f"{stem}_input.mzML.gz", settings, workers=1)
    features = detect_prepared(ready, settings, workers=1).features
    pairs = find_pairs(features, ready, settings.pairs, workers=1).pairs
    for light, *others in complete_groups(folder / f"{stem}_output.consensusXML"):
        mz, charge, rt_s, intensity = light
        same = pairs.filter(
            (pl.col("mz_light") / mz - 1).abs() < SAME_PPM * 1e-6,
            (pl.col("mz_heavy") / others[-1][0] - 1).abs() < SAME_PPM * 1e-6,
            pl.col("charge") == charge,
            pl.lit(rt_s).is_between("rt_start_s", "rt_end_s"),
        ).sort((pl.col("rt_s") - rt_s).abs())
        theirs = [other[3] / intensity for other in others]
        row = {"set": number, "mz": mz, "charge": int(charge), "rt_s": round(rt_s)}
        row |= {"found": len(same) > 0, "agrees": False, "openms": theirs[-1]}
        if row["found"]:
            pair = same.row(0, named=True)
            ours = [pair[name] for name in ["ratio_medium", "ratio"][-len(others) :]]
            row["agrees"] = None not in ours and np.allclose(ours, theirs, rtol=SAME_RATIO)
            row["isotrace"] = ours[-1]
            row["plain"] = plain_ratio(ready.maps["positive"].run, pair)
        yield row


def labelled_crops(listing):
    groups = pl.DataFrame([row for n in LABELS for row in compare(DATA / "lcms" / "labelled", n)])
    found, rows = groups.filter("found"), []
    for tool, name in (("isotrace", "isotrace"), ("openms", "OpenMS")):
        near = ((found[tool] / found["plain"] - 1).abs() <= SAME_RATIO).sum()
        rows.append((name, near, found.filter(set=9)[tool].log().std()))
    columns = {
        "Tool": "",
        f"Within {SAME_RATIO:.0%} of plain areas": "",
        "SD of ln ratio, crop 9": ".2f",
    }
    title = (
        f"Of OpenMS's {len(groups)} groups {len(found)} are found, and "
        f"{found['agrees'].mean():.0%} of those have its ratio within {SAME_RATIO:.0%}"
    )
    table(title, columns, rows)
    if listing:
        odd = groups.filter(~pl.col("agrees"))
        odd = odd.select("set", "mz", "charge", "rt_s", "openms", "isotrace", "plain")
        columns = {"Crop": "", "m/z": ".3f", "Charge": "", "Time, s": ""}
        columns |= dict.fromkeys(("OpenMS", "isotrace", "Plain areas"), ".2f")
        table("The ratios of the groups that disagree, or are not found", columns, odd.rows())


def unlabelled_runs():
    """Every candidate here is chance, so the decoys should be as many."""
    rows = []
    for name, path in FT_RUNS.items():
        ready = prepare_file(path, Settings(), workers=1)
        features = detect_prepared(ready, Settings(), workers=1).features
        cells = []
        for label in ABSENT_LABELS:
            pairing = find_pairs(features, ready, PairSettings(label=label), workers=1)
            own = pairing.summary["positive"]
            counts = own["pairs"], own["target_pairs"], own["decoy_pairs"] / own["decoy_searches"]
            cells.append(slashed(counts, ".0f"))
        rows.append((name, *cells))
    title = "Unlabelled runs: pairs reported/candidates/decoys per search"
    table(title, ["Run", *(f"`{label}`" for label in ABSENT_LABELS)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="show the groups that disagree")
    listing = parser.parse_args().list
    require_data()
    labelled_crops(listing)
    unlabelled_runs()


if __name__ == "__main__":
    main()
