"""Pairs in the public labelled crops, held against OpenMS FeatureFinderMultiplex's groups.

python benchmarks/pairs_public.py
"""

import polars as pl
from lxml import etree
from public_data import DATA

from isotrace.core.pair_settings import PairSettings
from isotrace.core.settings import Settings
from isotrace.pipeline.pairs import pair_file

LABELS = {
    1: "dimethyl-0-8",
    2: "silac",
    5: "dimethyl-0-6",
    8: "dimethyl-0-4-8",
    9: "6.03705",
    10: "dimethyl-0-6",
}
SAME_PPM, SAME_RATIO = 15.0, 0.15


def complete_groups(path):
    """Each group that has every channel, as (m/z, charge, time, intensity) from light to heavy."""
    tree = etree.parse(path)
    channels = len(tree.findall("mapList/map"))
    groups = [
        [[float(own.get(key)) for key in ("mz", "charge", "rt", "it")] for own in group]
        for group in tree.iter("groupedElementList")
    ]
    return [group for group in groups if len(group) == channels]


def compare(folder, number):
    """For each of OpenMS's groups: where it is, whether we have it, and both tools' ratios."""
    stem = f"FeatureFinderMultiplex_{number}"
    settings = Settings(pairs=PairSettings(label=LABELS[number]))
    pairs = pair_file(folder / f"{stem}_input.mzML.gz", settings, workers=1).pairs
    for light, *others in complete_groups(folder / f"{stem}_output.consensusXML"):
        mz, charge, rt_s, intensity = light
        same = pairs.filter(
            (pl.col("mz_light") / mz - 1).abs() < SAME_PPM * 1e-6,
            (pl.col("mz_heavy") / others[-1][0] - 1).abs() < SAME_PPM * 1e-6,
            pl.col("charge") == charge,
            pl.lit(rt_s).is_between("rt_start_s", "rt_end_s"),
        )
        theirs = [other[3] / intensity for other in others]
        names = ["ratio_medium", "ratio"][-len(others) :]
        ours = list(same.select(names).row(0)) if len(same) else []
        agrees = bool(ours) and all(
            own is not None and abs(own / other - 1) <= SAME_RATIO
            for own, other in zip(ours, theirs, strict=True)
        )
        yield {
            "set": number,
            "mz": mz,
            "charge": int(charge),
            "rt_s": round(rt_s),
            "found": bool(ours),
            "agrees": agrees,
            "openms": theirs[-1],
            "isotrace": ours[-1] if ours else None,
        }


def main():
    table = pl.DataFrame([row for n in LABELS for row in compare(DATA / "lcms" / "labelled", n)])
    with pl.Config(tbl_rows=-1):
        print(table.filter(~pl.col("agrees")))
    found, agree = table["found"].sum(), table["agrees"].sum()
    print(f"Found {found} of {len(table)} groups ({found / len(table):.1%}).")
    print(f"Ratios within {SAME_RATIO:.0%}: {agree} ({agree / found:.1%} of those found).")


if __name__ == "__main__":
    main()
