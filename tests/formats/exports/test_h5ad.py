"""AnnData's format, read back by anndata."""

import numpy as np
import pytest
from formats.exports.result_folders import (
    CELLS,
    IONS,
    MODIFIED,
    RUNS,
)


@pytest.mark.filterwarnings("error::UserWarning")
def test_anndata(out, labelled):
    anndata = pytest.importorskip("anndata")
    data = anndata.read_h5ad(out / "ions.h5ad")
    expected = np.full((len(RUNS), len(IONS)), np.nan)
    for ion, run, _, intensity, _, _ in CELLS:
        expected[RUNS.index(run), ion - 1] = intensity
    np.testing.assert_array_equal(data.X, expected)
    assert (list(data.obs_names), list(data.obs["condition"])) == (RUNS, ["ctrl", "ctrl", "+drug"])
    assert (data.var["peptide"]["1"], data.var["rt_s"]["2"]) == (MODIFIED, 300)
    assert list(data.var["protein"].isna()) == [False, False, True, False]
    sources = data.uns["source_codes"][data.layers["source"][2]]
    assert list(sources) == ["transferred", "missing", "missing", "identified"]
    assert data.layers["extracted"].sum() == data.layers["extracted"][2, 0] == 1
    assert data.layers["transfer_q"][2, 0] == pytest.approx(0.008)
    data = anndata.read_h5ad(labelled / "ions.h5ad")
    assert list(data.uns["label_codes"][data.layers["label"][0]]) == [
        "light",
        "heavy",
        "none",
        "none",
    ]
