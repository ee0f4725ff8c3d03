import bz2
import gzip
import re
import tracemalloc

import numpy as np
import pytest
from formats.spectra.spectrum_files import (
    CENTROID,
    INTENSITY,
    MZ,
    NEGATIVE,
    POSITIVE,
    PROFILE,
    array,
    cv,
    encode,
    mzml,
    mzxml,
    points,
    raw_array,
    save,
    scan,
    spectrum,
)
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.run import Channel, Run
from isotrace.formats.spectra import runs
from isotrace.formats.spectra import stream as scan_stream
from isotrace.formats.spectra.registry import run_name
from isotrace.formats.spectra.runs import SpectraInfo, describe_spectra, read_run
from isotrace.formats.spectra.stream import open_scans

USUAL = ([100, 200, 300], [1, 2, 3])


@pytest.fixture
def read(tmp_path):
    return lambda content: read_run(save(tmp_path, content))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("dtype", ["<f4", "<f8", "<i4", "<i8"])
def test_mzml_number_types(read, dtype, packed):
    arrays = array(INTENSITY, [7, 8, 9], dtype, packed) + array(MZ, [10, 20, 30], dtype, packed)
    run = read(mzml(spectrum(arrays=arrays)))
    assert points(run) == [([10, 20, 30], [7, 8, 9])]
    assert (run.mz.dtype, run.intensity.dtype) == (np.float64, np.float32)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("bits", [32, 64])
def test_mzxml_number_types(read, bits, packed):
    assert points(read(mzxml(scan("PT1S", *USUAL, bits=bits, packed=packed)))) == [USUAL]


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lambda data: gzip.compress(data[:99]) + gzip.compress(b"") + gzip.compress(data[99:]),
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: data.decode().replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda data: data.replace(b"UTF-8", b"ISO-8859-1").replace(b"t=", b"\xb5="),
        lambda data: re.sub(rb' xmlns="[^"]*"', b"", data),
        lambda data: re.sub(rb"<(/?)(?=\w)", rb"<\1m:", data).replace(b"xmlns", b"xmlns:m"),
        lambda data: re.sub(rb"(<binary>.{8})", rb"\1\r\n  <!-- note -->", data),
    ],
    ids=[
        "gzip",
        "bzip2",
        "members",
        "bom",
        "utf-16",
        "latin-1",
        "bare",
        "prefix",
        "wrapped",
    ],
)
def test_form_is_recognised_from_content(tmp_path, pack):
    run = read_run(save(tmp_path, pack(mzml(spectrum()).encode()), "проба 試料.mzXML"))
    assert (run.name, points(run)) == ("проба 試料", [USUAL])


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [
        ('unitAccession="UO:0000031"', 150),
        ('unitAccession="UO:0000028" unitName="millisecond"', 0.0025),
        ('unitAccession="UO:0000032"', 9000),
        ('unitAccession="MS:1000038"', 150),
        ('unitName="Minutes"', 150),
    ],
)
def test_mzml_time_units(read, unit, seconds):
    assert read(mzml(spectrum(2.5, unit=unit))).rt_s == pytest.approx([seconds])


@pytest.mark.parametrize(
    ("duration", "seconds"),
    [
        ("PT2.5M", 150),
        ("PT1H2M3.5S", 3723.5),
        ("P0Y0M1DT1S", 86401),
        ("-PT2S", -2),
        ("PT1e-2S", 0.01),
    ],
)
def test_mzxml_durations(read, duration, seconds):
    assert read(mzxml(scan(duration))).rt_s.tolist() == [seconds]


def test_zlib_is_told_from_numbers_that_begin_like_it(read):
    assert points(read(mzml(spectrum()).replace("1000574", "1000576"))) == [USUAL]
    mz = np.frombuffer(b"\x78\x9c" + np.float64(500).tobytes()[2:])
    arrays = array(MZ, mz, packed=False) + array(INTENSITY, [1])
    assert read(mzml(spectrum(1, mz, arrays=arrays))).mz == mz


def test_lock_mass_scans_are_passed_over_and_elution_time_serves(read):
    timed = spectrum(None, scan_terms=cv("1000826", 2, more='unitName="min"'))
    assert read(mzml(spectrum(1, terms=cv("1000928")), timed)).rt_s.tolist() == [120]


def test_parameter_groups(read):
    groups = {"ms1": cv("1000511", 1) + NEGATIVE + PROFILE, "mz": cv(MZ) + cv("1000521")}
    before = "".join(
        f'<referenceableParamGroup id="{name}">{terms}</referenceableParamGroup>'
        for name, terms in groups.items()
    )
    refer = '<referenceableParamGroupRef ref="{}"/>'.format
    arrays = raw_array(refer("mz"), encode(USUAL[0], "<f4", False)) + array(INTENSITY, USUAL[1])
    run = read(mzml(spectrum(level=None, terms=refer("ms1"), arrays=arrays), before=before))
    assert (points(run), run.channels, run.declared_profile) == ([USUAL], (Channel(-1),), True)


def test_all_but_ms1_is_passed_over_without_decoding(tmp_path):
    broken = raw_array(cv(MZ) + cv("1000523"), "!!") + raw_array(cv(INTENSITY), "!!")
    precursor = f"<precursorList><precursor>{cv('1002476', 3)}</precursor></precursorList>"
    content = mzml(
        spectrum(1, level=2, arrays=broken),
        spectrum(2, terms=cv("1000804"), arrays=broken),
        spectrum(3, arrays=array("1000617", [1, 2, 3]) + array(INTENSITY, [1, 2, 3])),
        spectrum(4, terms=precursor),
        spectrum(5, level=None, terms=cv("1000579")),
        after=f"<chromatogramList><chromatogram>{broken}</chromatogram></chromatogramList>",
    )
    path = save(tmp_path, content)
    assert read_run(path).rt_s.tolist() == [4, 5]
    assert describe_spectra(path).other_scans == 3


def test_nested_mzxml_scans_come_in_file_order(tmp_path):
    inner = scan("PT2S", level=2, inner=scan("PT3S", level=3)) + scan("PT4S", [7], [8])
    with open_scans(save(tmp_path, mzxml(scan("PT1S", inner=inner), scan("PT5S")))) as stream:
        found = [(item.header.rt_s, item.mz.tolist()) for item in stream]
    assert (found, stream.other_scans) == ([(1, [100]), (4, [7]), (5, [100])], 2)


def test_mzxml_attributes_and_separate_arrays(read):
    peaks = "".join(
        f'<peaks precision="64" contentType="{kind}">{encode(values, ">f8", False)}</peaks>'
        for kind, values in [("intensity", USUAL[1]), ("m/z", USUAL[0])]
    )
    first = f'<scan msLevel="1" retentionTime="PT1S" compensationVoltage="-50">{peaks}</scan>'
    second = scan("PT2S", more='polarity="-" filterLine="FTMS - p NSI cv=-70.00 Full ms"')
    run = read(mzxml(first, second, before='<dataProcessing centroided="1"/><dataProcessing/>'))
    assert points(run)[0] == USUAL
    assert (run.channels, run.declared_profile) == ((Channel(-1, -70), Channel(-1, -50)), False)


@pytest.mark.parametrize("declared", [0, 2, 741, 10**15, "", -1])
def test_arrays_that_agree_outvote_the_declared_length(read, declared):
    assert points(read(mzml(spectrum(declared=declared)))) == [USUAL]


def test_empty_scans_keep_their_place_if_they_have_a_time(read):
    run = read(mzml(spectrum(2, [], [], arrays=""), spectrum(None, [], []), spectrum(1)))
    assert (run.rt_s.tolist(), points(run)) == ([1, 2], [USUAL, ([], [])])


def test_channels_are_ordered_and_follow_their_scans(read):
    kinds = [NEGATIVE, POSITIVE + cv("1001581", -45), POSITIVE + cv("1001581", "-65.0"), POSITIVE]
    run = read(mzml(*(spectrum(9 - at, terms=terms) for at, terms in enumerate(kinds))))
    assert run.channels == (Channel(1), Channel(1, -65), Channel(1, -45), Channel(-1))
    assert run.scan_channel.tolist() == [0, 1, 2, 3]


def test_unstated_polarity_makes_no_channel(read):
    run = read(mzml(spectrum(1), spectrum(2, terms=NEGATIVE)))
    assert (run.channels, run.scan_channel) == ((Channel(-1),), None)


@pytest.mark.parametrize(
    ("flags", "declared"),
    [(["", ""], None), ([PROFILE, ""], True), ([CENTROID] * 2, False), ([PROFILE, CENTROID], None)],
)
def test_declared_profile(read, flags, declared):
    run = read(mzml(*(spectrum(time, terms=flag) for time, flag in enumerate(flags))))
    assert run.declared_profile is declared


VALUES = st.sampled_from([0, -1, np.nan, np.inf]) | st.floats(1, 2000)
SCANS = st.tuples(st.integers(0, 9), st.lists(st.tuples(VALUES, VALUES), max_size=8))


@given(st.lists(SCANS, min_size=1, max_size=9), st.sampled_from([1, 3]))
def test_untidy_scans_across_batches_and_blocks(tmp_path_factory, scans, workers):
    times = [time for time, _ in scans]
    arrays = [tuple(np.reshape(pairs, (-1, 2)).T) for _, pairs in scans]
    content = mzml(*(spectrum(time, *pair) for time, pair in zip(times, arrays, strict=True)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runs, "_FIRST_POINTS", 5)
        patch.setattr(scan_stream, "_BATCH_BYTES", 2500)
        patch.setattr(scan_stream, "_BATCHES_AHEAD", 2)
        run = read_run(save(tmp_path_factory.getbasetemp(), content), workers=workers)
    assert points(run) == points(Run.from_scans("run", times, arrays))
    assert run.rt_s.tolist() == sorted(times)


def test_description_is_of_the_data_as_stored(tmp_path):
    content = mzml(
        spectrum(9, [50, 60], [0, 2**24], terms=NEGATIVE + PROFILE),
        spectrum(8, level=2),
        spectrum(7, [900, 70], [1, 0], terms=POSITIVE),
    )
    assert describe_spectra(save(tmp_path, content)) == SpectraInfo(
        "mzML", 2, 4, 2**24 + 1, 9, 7, 1, 50, 900, ("positive", "negative"), True, False
    )


def test_description_of_ms2_alone(tmp_path):
    assert describe_spectra(save(tmp_path, mzxml(scan(level=2)))) == SpectraInfo(
        "mzXML", 0, 0, 0, None, None, 1, None, None, (), None, False
    )


def test_spectra_without_times_can_be_streamed(tmp_path):
    with open_scans(save(tmp_path, mzml(spectrum(None, [2, 1], [0, 5])))) as stream:
        [(header, mz, intensity)] = stream
    assert (header.rt_s, mz.tolist(), intensity.tolist()) == (None, [2, 1], [0, 5])


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 0)])
def test_huge_scan_and_progress(tmp_path, pack):
    mz = np.arange(1.0, 1_100_001)  # Over the XML parser's usual limit of 10 MB of text.
    arrays = array(MZ, mz, packed=False) + array(INTENSITY, mz, "<f4", packed=False)
    shares = []
    path = save(tmp_path, pack(mzml(spectrum(1, mz, arrays=arrays)).encode()))
    run = read_run(path, workers=2, progress=shares.append)
    assert np.array_equal(run.mz, mz) and np.array_equal(run.intensity, mz)
    assert shares == sorted(shares) and 0 < shares[0] < 0.5 and shares[-1] == 1


@pytest.mark.parametrize("work", [read_run, describe_spectra])
def test_zero_padding_is_not_held_in_memory(tmp_path, monkeypatch, work):
    monkeypatch.setattr(runs, "_FIRST_POINTS", 1000)
    mz = np.full(50_000, 500.0)
    arrays = array(MZ, mz) + array(INTENSITY, np.arange(len(mz)) == 7, "<f4")
    path = save(tmp_path, mzml(*(spectrum(time, mz, arrays=arrays) for time in range(200))))
    tracemalloc.start()
    try:
        work(path, workers=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * len(mz) * 12 / 4


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("x/a.b.mzML.gz", "a.b"),
        ("A.MZXML.BZ2", "A"),
        ("a.mzML.idx.gz", "a"),
        ("a.d.mzML", "a.d"),
        ("dose_0.5", "dose_0.5"),
        ("dose_0.5.gz", "dose_0.5"),
        (".mzML", ".mzML"),
    ],
)
def test_run_name(file, name):
    assert run_name(file) == name


def test_survey_scans_may_be_marked_as_precursor_ion_spectra(tmp_path):
    term, product = cv("1000341"), "<productList><product/></productList>"
    spectra = (
        spectrum(1, terms=term),
        spectrum(2, terms=term + '<precursorList count="0"/>'),
        spectrum(3, terms=term, level=2),
        spectrum(4, terms=term + product),
        spectrum(5, terms=term, scan_terms=cv("1000512", "+ c ESI Full pr 184.0 [400-900]")),
    )
    assert read_run(save(tmp_path, mzml(*spectra))).rt_s.tolist() == [1, 2]
