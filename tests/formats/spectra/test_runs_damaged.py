"""Files that are cut or changed at random give the right data or a clear error."""

import bz2
import gzip
import os
import re

import numpy as np
import pytest
from formats.spectra.spectrum_files import (
    INTENSITY,
    MZ,
    cv,
    external_array,
    ms1,
    mzml,
    mzxml,
    points,
    save,
    save_mzmlb,
    scan,
    spectrum,
)

from isotrace.core.errors import InputError
from isotrace.core.run import Run
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.formats.spectra.runs import read_run

CASES = int(os.environ.get("ISOTRACE_DAMAGE_CASES", "120"))
SCANS = [(time, [100.5 + time, 200.25, 300.0], [1, 20, 3 * time]) for time in (1, 2, 3)]
PLAIN = ["mzML", "mzXML", "plain mzXML", "ms1"]
PACKED = [f"{kind}.{packing}" for kind in ("mzML", "mzXML", "ms1") for packing in ("gz", "bz2")]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    write_mzml(Run.from_scans("run", [1, 2, 3], [arrays for _, *arrays in SCANS]), folder / "own")
    _, mz, intensity = (np.array(column, float).ravel() for column in zip(*SCANS, strict=True))
    kinds = {"mz": cv(MZ) + cv("1000523"), "y": cv(INTENSITY) + cv("1000523")}
    external = [
        spectrum(at, arrays="".join(external_array(kinds[key], key, at, 3) for key in kinds))
        for at in (0, 3, 6)
    ]
    made = {
        "own mzML": (folder / "own").read_bytes(),
        "mzML": mzml(*(spectrum(*item) for item in SCANS)).encode(),
        "mzMLb": save_mzmlb(folder, mzml(*external), mz=mz, y=intensity).read_bytes(),
        "ms1": ms1(*SCANS).encode(),
    }
    for name, packed in (("mzXML", True), ("plain mzXML", False)):
        made[name] = mzxml(*(scan(f"PT{t}S", *xy, packed=packed) for t, *xy in SCANS)).encode()
    for name in PACKED:
        data = made[name.split(".")[0]]
        made[name] = gzip.compress(data, mtime=0) if name.endswith("gz") else bz2.compress(data)
    return made


def outcome(folder, data):
    """Points, times and channels; or None for a clear error."""
    try:
        run = read_run(save(folder, data), workers=1)
    except InputError as error:
        assert error.cause and error.remedy
        return None
    return points(run), run.rt_s.tolist(), run.channels


def damaged(data):
    """With a bit flipped, or with some bytes replaced, zeroed, lost or repeated."""
    random = np.random.default_rng(8)
    for case in range(CASES):
        at = int(random.integers(len(data)))
        span = data[at : at + int(random.integers(1, 20))]
        flipped = bytes([span[0] ^ 1 << int(random.integers(8))]) + span[1:]
        new = [flipped, flipped, random.bytes(len(span)), bytes(len(span)), b"", 2 * span]
        yield data[:at] + new[case % len(new)] + data[at + len(span) :]


@pytest.mark.parametrize("kind", ["own mzML", "mzMLb", *PLAIN, *PACKED])
def test_cut(tmp_path, files, kind):
    data = files[kind].rstrip(b"\n") if kind == "own mzML" else files[kind]
    assert outcome(tmp_path, data)[0] == [(mz, intensity) for _, mz, intensity in SCANS]
    for end in np.random.default_rng(8).integers(len(data), size=CASES // 2):
        found = outcome(tmp_path, data[:end])
        if kind == "ms1" and found:
            # Nothing marks the end of this format, so a cut between scans leaves a sound file.
            whole = [scan for scan in found[0] if scan[0]]
            assert whole == outcome(tmp_path, data)[0][: len(whole)]
        else:
            assert found is None


@pytest.mark.parametrize("kind", ["own mzML", "mzMLb", *PACKED])
def test_damage_under_a_checksum(tmp_path, files, kind):
    sound = outcome(tmp_path, files[kind])
    for data in damaged(files[kind]):
        assert outcome(tmp_path, data) in (sound, None)


@pytest.mark.parametrize("kind", PLAIN)
def test_damage_to_plain_text(tmp_path, files, kind):
    """A changed digit makes another sound file. But zlib arrays are never read wrongly."""
    sound = outcome(tmp_path, files[kind])[0]
    for data in damaged(files[kind]):
        if (found := outcome(tmp_path, data)) and kind in ("mzML", "mzXML"):
            assert all(scan in sound for scan in found[0])


def test_our_checksum_sees_a_changed_time_but_allows_for_line_ends(tmp_path, files):
    data = files["own mzML"]
    edited = data.replace(b'value="3.0"', b'value="8.0"')
    with pytest.raises(InputError, match="no longer matches its checksum"):
        read_run(save(tmp_path, edited))
    assert outcome(tmp_path, re.sub(rb"<fileChecksum>.*", b"", edited))[1] == [1, 2, 8]
    assert outcome(tmp_path, data.replace(b"\n", b"\r\n")) == outcome(tmp_path, data)
