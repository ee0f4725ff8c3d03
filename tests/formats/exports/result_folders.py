"""Small result folders, written out by hand so that every exported value is known."""

import polars as pl

from isotrace.core.settings import Settings
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES
from isotrace.core.tables.pairs import PAIR_RATIOS, PAIRS
from isotrace.core.tables.statistics import DESIGN
from isotrace.pipeline.store.folder import table_writers, write_results

RUNS = ["a1", "a2", "b, Ü & <1>"]
A1, A2, B = RUNS
MODIFIED = "[Acetyl]-AM[Oxidation]C[Carbamidomethyl]K"
NEGATIVE = "negative FAIMS -45 V"
IONS = [
    (1, MODIFIED, "P1", 2, 284.1111, 120.0),
    (2, "PEPTIDEK", "P1;=P2", 2, 464.7347, 300.0),
    (3, None, None, 3, 900.123456, 450.0),
    (4, "LLS[+12.3456]R", "=P2", 1, 500.6594, 600.0),
]
# ion, run, feature, intensity, source, transfer_q
CELLS = [
    (1, A1, 1, 1000.0, "identified", None),
    (1, A2, 1, 3000.0, "transferred", 0.002),
    (1, B, None, 50.0, "transferred", 0.008),
    (2, A1, 2, 7e8, "identified", None),
    (3, A2, 2, 400.0, "unidentified", None),
    (4, B, 1, 25.0, "identified", None),
]
LONE_FEATURE = (3, A1, 3, 9.0, None, None)


def _row(ion, run, feature, intensity, source, transfer_q):
    _, peptide, _, charge, mz, rt_s = IONS[ion - 1]
    rt_s += 6 * RUNS.index(run)
    return {
        **{"ion": ion, "run": run, "feature": feature, "peptide": peptide, "charge": charge},
        **{"mz": mz, "rt_s": rt_s, "rt_start_s": rt_s - 6, "rt_end_s": rt_s + 12},
        **{"intensity": intensity, "source": source, "transfer_q": transfer_q},
        **{"extracted": feature is None, "channel": NEGATIVE if ion == 3 else "positive"},
        **{"q_value": 0.004, "isotopes": 3, "scans": 9, "fwhm_s": 6.0},
    }


def _table(rows, schema):
    return pl.DataFrame([{name: row.get(name) for name in schema} for row in rows], schema=schema)


def tables():
    cells = [_row(*cell) for cell in CELLS]
    design = [
        {"run": run, "sample": run, "condition": condition, "replicate": replicate}
        for run, condition, replicate in zip(RUNS, ["ctrl", "ctrl", "+drug"], "121", strict=True)
    ]
    proteins = {"protein": ["P1;P9", "=P2"], "peptides": [1, 1], A1: [10.0, None]}
    return {
        "features": _table(
            [row for row in [*cells, _row(*LONE_FEATURE)] if row["feature"]], FEATURES
        ),
        "quantities": _table(cells, QUANTITIES),
        "matrix": pl.DataFrame(IONS, schema=MATRIX_LEADING, orient="row"),
        "design": _table(design, DESIGN),
        "proteins": pl.DataFrame(proteins | {A2: [30.0, None], B: [0.5, 2.0]}),
        "identifications": pl.DataFrame({"ion": [1, 1], "run": A1, "q_value": [0.003, 0.001]}),
    }


def labelled_tables():
    pair = _row(*CELLS[0]) | {"pair": 1, "id": 1, "peptide": "PEPTIDEK", "protein": "P1"}
    pair |= {"mz_light": 464.7347, "mz_heavy": 468.7418, "labels": 1, "ratio": 4.0}
    pair |= {"intensity_light": 10.0, "intensity_heavy": 40.0}
    pairs = [
        pair | {"feature_light": 1, "feature_heavy": 2},
        pair | {"run": B, "feature_heavy": 1, "source": "transferred", "transfer_q": 0.005},
    ]
    return tables() | {"pairs": _table(pairs, PAIRS), "pair_ratios": _table(pairs, PAIR_RATIOS)}


def save(folder, tables, label="", **record):
    runs = {
        run: {"path": f"C:\\my data\\{run}.mzML.gz", "sha256": "0" * 64} | record for run in RUNS
    }
    manifest = {"format_version": 1, "isotrace_version": "0.1.0", "runs": runs}
    folder.mkdir(parents=True, exist_ok=True)
    write_results(
        folder,
        table_writers(tables),
        Settings.model_validate({"pairs": {"label": label}}),
        manifest,
    )
    return folder
