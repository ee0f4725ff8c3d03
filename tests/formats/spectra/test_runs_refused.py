import base64
import gzip
import re
import threading

import pytest
from formats.spectra.spectrum_files import (
    INTENSITY,
    MZ,
    NEGATIVE,
    POSITIVE,
    array,
    cv,
    encode,
    mzml,
    mzxml,
    raw_array,
    save,
    scan,
    spectrum,
)

from isotrace.core.errors import FormatError, InputError
from isotrace.formats.spectra.maldi import list_spectra, spectrum_loaders
from isotrace.formats.spectra.runs import describe_spectra, read_run

MZS, HEIGHTS = array(MZ, [1, 2, 3]), array(INTENSITY, [1, 2, 3])
PLAIN, PACKED = encode([1, 2, 3], "<f8", False), encode([1, 2, 3], "<f8", True)
DOUBLE = cv("1000523")
GOOD = mzml(spectrum(1), spectrum(2))


def one(**changes):
    return mzml(spectrum(**changes))


def mz_array(terms, text):
    return one(arrays=raw_array(cv(MZ) + terms, text) + HEIGHTS)


BAD = [
    ("is empty", b""),
    ("is empty", gzip.compress(b"")),
    ("cut off", GOOD[:-30]),
    ("cut off", GOOD[:20]),
    ("cut off", gzip.compress(GOOD.encode())[:-4]),
    ("compressed file is damaged", gzip.compress(GOOD.encode())[:-8] + bytes(8)),
    ("compressed file is damaged", b"BZh9" + bytes(50)),
    ("XML is damaged at line 2", GOOD.replace("</scan>", "</scam>")),
    ("XML is damaged", GOOD.replace("<binary>", "<binary>&stray;")),
    ("XML is damaged", GOOD + GOOD),
    ("DOCTYPE", GOOD.replace("<mzML", '<!DOCTYPE mzML [<!ENTITY a "1">]><mzML')),
    ("neither mzML nor mzXML", "run\tsample\n"),
    ("'MzIdentML'", "<MzIdentML></MzIdentML>"),
    ("ASCII", "100.1 5\n100.2 6\n"),
    ("MGF", "BEGIN IONS\n100.1 5\n"),
    ("mzMLb", b"\x89HDF\r\n"),
    ("zip archive", b"PK\x03\x04"),
    ("Thermo raw data.*msconvert", b"\x01\xa1" + "Finnigan".encode("utf-16-le")),
    ("no MS1 scans, only 1", one(level=2)),
    ("no MS1 scans", mzml()),
    ("no scan time", mzml(spectrum(1), spectrum(None))),
    ("no scan time", mzxml(scan(""))),
    ("no scan time", one(time=None, mz=[], intensity=[])),
    ("no time unit", one(unit="")),
    ("time unit 'day'", one(unit='unitAccession="UO:0000033" unitName="day"')),
    ("time unit is given both", one(unit='unitAccession="UO:0000010" unitName="minute"')),
    ("time unit", mzxml(scan("12.5"))),
    ("time unit", mzxml(scan("P1M"))),
    ("time unit", mzxml(scan("PT"))),
    ("'1,5' is not a number", one(time="1,5")),
    ("'nan' is not a number", one(time="nan")),
    ("share only 1 scan time", mzml(*[spectrum(-1)] * 10)),
    ("ion-mobility", one(scan_terms=cv("1002476", 3.5))),
    ("ion-mobility", one(scan_terms='<userParam name="drift time" value="3"/>')),
    ("ion-mobility", one(arrays=MZS + HEIGHTS + array("1003006", [1, 1, 1]))),
    ("ion-mobility", one(arrays=MZS + HEIGHTS + raw_array(cv("1000786", "Ion Mobility"), PLAIN))),
    ("states none", mzml(spectrum(1, terms=POSITIVE), spectrum(2), spectrum(3, terms=NEGATIVE))),
    ("'lost' is not defined", one(terms='<referenceableParamGroupRef ref="lost"/>')),
    ("'t=1.0', there are 3 m/z values but 2", one(intensity=[1, 2])),
    (
        "1 intensities",
        mzxml(scan().replace(encode([100, 5], ">f4", False), encode([1, 2, 3], ">f4", False))),
    ),
    (
        "2 points are declared but 3",
        mzxml(scan("PT1S", [1, 2, 3], [1, 2, 3]).replace('"3"', '"2"')),
    ),
    ("MS:1003781", mz_array(DOUBLE + cv("1003781"), PLAIN)),
    ("unknown encoding|damaged", GOOD.replace("UTF-8", "hex")),
    ("none is stored", one(arrays="")),
    ("precision", mzxml(scan(bits=64).replace('"64"', '"32"'))),
    ("unknown byteOrder", mzxml(scan().replace("network", "little"))),
    ("m/z ruler", mzxml(scan().replace("m/z-int", "m/z ruler"))),
    ("labelled as the intensity", one(arrays=MZS)),
    ("two arrays", one(arrays=MZS + HEIGHTS + HEIGHTS)),
    ("number type", mz_array("", PLAIN)),
    ("zstd compression", mz_array(DOUBLE + cv("1003780", name="zstd compression"), PLAIN)),
    ("another file", mz_array(DOUBLE + '<cvParam accession="IMS:1000101"/>', "")),
    ("base64", mz_array(DOUBLE, "*" + PLAIN[1:])),
    ("base64", mz_array(DOUBLE, "é" + PLAIN[1:])),
    ("whole 64-bit", mz_array(DOUBLE, PLAIN[:-4])),
    ("compressed array", mz_array(DOUBLE + cv("1000574"), PACKED[:-4])),
    ("Numpress", mz_array(cv("1002312"), base64.b64encode(bytes(13)).decode())),
    ("too large", one(arrays=MZS + array(INTENSITY, [1, 1e300, 1]))),
]


@pytest.mark.parametrize(("words", "content"), BAD, ids=[words for words, _ in BAD])
def test_cause_is_named(tmp_path, words, content):
    path = save(tmp_path, content)
    threads = threading.active_count()
    with pytest.raises(InputError) as caught:
        read_run(path, workers=2)
    # Matched apart from the path, in which pytest repeats the words.
    assert re.search(words, f"{caught.value.cause}. {caught.value.remedy}")
    assert caught.value.source == str(path)
    assert threading.active_count() == threads


@pytest.mark.parametrize("work", [read_run, describe_spectra])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("missing.mzML", "no such file"),
        ("plain/", "is a folder"),
        ("a.d/", r'Bruker.*msconvert ".*a\.d" --mzML'),
        ("a.raw/", "Waters.*msconvert"),
        ("a.RAW", "Thermo.*msconvert.*ThermoRawFileParser"),
        ("a.wiff.scan", r'SCIEX.*msconvert ".*a\.wiff" '),
        ("a.wiff", "SCIEX.*msconvert"),
        ("a.t2d", "SCIEX.*msconvert.*Data Explorer"),
    ],
)
def test_paths_that_hold_no_readable_spectra(tmp_path, work, name, words):
    if name.endswith("/"):
        (tmp_path / name).mkdir()
    elif "missing" not in name:
        save(tmp_path, b"\x00\x01", name)
    with pytest.raises(InputError, match=words):
        work(tmp_path / name)


def test_mobility_frames_are_described_as_such(tmp_path):
    path = save(tmp_path, one(scan_terms=cv("1002815", 0.9)))
    [(_, load)] = spectrum_loaders(list_spectra(path))
    with pytest.raises(FormatError, match="ion-mobility"):
        load()
    info = describe_spectra(path)
    assert (info.ms1_points, info.ion_mobility) == (3, True)


@pytest.mark.parametrize("name", ["a.d/", "a.raw/", "a.raw", "plate/a.t2d", "plate/a.d/"])
def test_vendor_data_given_as_maldi_spectra(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).mkdir() if name.endswith("/") else (tmp_path / name).touch()
    with pytest.raises((InputError, FormatError), match="msconvert"):
        for _, load in spectrum_loaders(list_spectra(tmp_path / name.split("/")[0])):
            load()
