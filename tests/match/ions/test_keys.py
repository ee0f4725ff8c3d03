import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from isotrace.match.ions.keys import find_ions, ion_keys

RUNS = ["a", "b#1", "c@2", "d/e"]


def quantities(ions):
    """Each ion says, for some runs, whether it has a feature there or was extracted."""
    rows = [
        (ion, run, ion + 1 if detected else None, 400.0 + ion, 60.0, f"P{ion}" if ion % 2 else None)
        for ion, cells in enumerate(ions)
        for run, detected in cells.items()
    ]
    schema = {"ion": pl.Int64, "run": pl.String, "feature": pl.Int64, "mz": pl.Float64}
    schema |= {"rt_s": pl.Float64, "peptide": pl.String}
    return pl.DataFrame(rows, schema, orient="row").with_columns(charge=2, channel=pl.lit("+"))


CELLS = st.dictionaries(st.sampled_from(RUNS), st.booleans(), min_size=1)


@given(st.lists(CELLS, max_size=12), st.permutations(RUNS), st.permutations(RUNS))
def test_each_ion_has_its_own_key_which_finds_it_whatever_the_seniority(ions, one, other):
    table = quantities(ions)
    for seniority in (one, other):
        assert find_ions(table, ion_keys(table, seniority)) == list(range(len(ions)))


@given(st.lists(CELLS, max_size=12), st.permutations(RUNS))
def test_a_later_run_changes_no_key_that_rests_on_a_feature(ions, seniority):
    *first, last = seniority
    ions = [cells | {first[-1]: True} for cells in ions]
    table = quantities(ions)
    assert ion_keys(table, seniority).equals(ion_keys(table.filter(pl.col("run") != last), first))
