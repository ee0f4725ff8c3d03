"""Damaged files give the right data or an InputError, and nothing else."""

import gzip

import pytest
from formats.identifications import search_results as written
from formats.identifications.search_results import MATCHES, TABLES, XML, saved
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from isotrace.core.errors import InputError
from isotrace.formats.identifications.reading import read_identifications
from isotrace.pipeline.identifications.loading import load_identifications

TRUTH = [(m.proforma, m.charge, m.rt_s) for m in MATCHES]
SHARE = st.floats(0, 1, exclude_max=True)
quick = settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])


def rows_of(folder, data):
    try:
        table = load_identifications([saved(folder, data)], None).table
    except InputError as error:
        assert "ids.txt" in error.source
        return None
    return table.select("peptide", "charge", "rt_s").rows()


@pytest.mark.parametrize("write", TABLES + XML)
@quick
@given(share=SHARE)
def test_a_cut_file_never_gives_a_wrong_row(write, tmp_path, share):
    # It takes a few whole rows to show that a table's rows are never short.
    later = [match._replace(scan=match.scan + 100) for match in MATCHES]
    data, start = write(MATCHES + later).encode(), len(write(MATCHES)) * (write in TABLES)
    rows = rows_of(tmp_path, data[: start + int(share * (len(data) - start))])
    assert rows is None or (write in TABLES and set(rows) == set(TRUTH))


@pytest.mark.parametrize("write", [written.plain, written.mztab, written.mzidentml])
@quick
@given(share=SHARE, byte=st.integers(0, 255))
def test_damage_to_a_gzipped_file_is_noticed(write, tmp_path, share, byte):
    data = bytearray(gzip.compress(write(MATCHES).encode(), mtime=0))
    data[int(share * len(data))] = byte
    assert rows_of(tmp_path, bytes(data)) in (None, TRUTH)


@pytest.mark.parametrize("write", TABLES + XML)
@quick
@given(share=SHARE, junk=st.sampled_from([*b'\0\t\n"<>&[](),-.09eX\xff']))
def test_a_wrong_byte_spoils_at_most_its_own_row(write, tmp_path, share, junk):
    data = bytearray(write(MATCHES).encode())
    start = data.index(b"LVNELTEFAK")  # a wrong heading makes another table
    data[start + int(share * (len(data) - start))] = junk
    rows = rows_of(tmp_path, bytes(data))
    assert rows is None or len(set(rows) - set(TRUTH)) <= 1


@pytest.mark.parametrize("write", XML)
def test_entities_are_never_resolved(write, tmp_path):
    other = saved(tmp_path, "P7", "protein.txt")
    doctype = f'<!DOCTYPE x [<!ENTITY p SYSTEM "{other.as_uri()}">]>'
    with pytest.raises(InputError, match="DOCTYPE"):
        read_identifications(saved(tmp_path, doctype + write(MATCHES).replace("P1", "&p;")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (written.mzidentml(MATCHES).replace("xmlns=", 'version="1.0.0" xmlns='), "mzIdentML 1.0"),
        ("<mzML><run/></mzML>", "XML of the kind 'mzML'"),
        ("mz\tintensity\n1\t2\n", "no column of peptides, only mz, intensity"),
        ("run\tpeptide\trt_s\na\tAK\t5\n", "lacks charges"),
        ("run\tpeptide\tcharge\trt_s\n", "no identifications|no rows"),
        (written.mzidentml(MATCHES).replace('Peptide id="P0"', 'Peptide id="Q"'), "refers to 'P0'"),
    ],
)
def test_what_is_wrong_is_named(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_identifications([saved(tmp_path, text)], None)
