"""Small mzML and mzXML documents, built with the standard library alone."""

import base64
import zlib

import numpy as np

from isotrace.formats.spectra.maldi import list_spectra, spectrum_loaders

TYPE_TERMS = {"<f4": "1000521", "<f8": "1000523", "<i4": "1000519", "<i8": "1000522"}
MZ, INTENSITY = "1000514", "1000515"
SECONDS = 'unitAccession="UO:0000010" unitName="second"'


def cv(number, value="", name="", more=""):
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}" {more}/>'


POSITIVE, NEGATIVE = cv("1000130"), cv("1000129")
CENTROID, PROFILE = cv("1000127"), cv("1000128")


def encode(values, dtype, packed):
    data = np.asarray(values, dtype).tobytes()
    return base64.b64encode(zlib.compress(data) if packed else data).decode()


def raw_array(terms, text):
    return f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>"


def array(kind, values, dtype="<f8", packed=True):
    terms = cv(kind) + cv(TYPE_TERMS[dtype]) + cv("1000574" if packed else "1000576")
    return raw_array(terms, encode(values, dtype, packed))


def spectrum(
    time=1.0,
    mz=(100.0, 200.0, 300.0),
    intensity=(1, 2, 3),
    *,
    level=1,
    unit=SECONDS,
    terms="",
    scan_terms="",
    arrays=None,
    declared=None,
):
    if arrays is None:
        arrays = array(MZ, mz) + array(INTENSITY, intensity, "<f4")
    return (
        f'<spectrum id="t={time}" defaultArrayLength="{len(mz) if declared is None else declared}">'
        f"{'' if level is None else cv('1000511', level)}{terms}<scanList><scan>"
        f"{'' if time is None else cv('1000016', time, more=unit)}{scan_terms}</scan></scanList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def mzml(*spectra, before="", after=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">'
        f"{before}<run><spectrumList>{''.join(spectra)}</spectrumList>{after}</run></mzML>"
    )


def scan(
    time="PT1S", mz=(100.0,), intensity=(5,), *, level=1, bits=32, packed=False, more="", inner=""
):
    text = encode(np.column_stack([mz, intensity]), f">f{bits // 8}", packed)
    return (
        f'<scan num="1" msLevel="{level}" peaksCount="{len(mz)}" retentionTime="{time}" {more}>'
        f'<peaks precision="{bits}" byteOrder="network" contentType="m/z-int" '
        f'compressionType="{"zlib" if packed else "none"}">{text}</peaks>{inner}</scan>\n'
    )


def mzxml(*scans, before=""):
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
        '<mzXML xmlns="http://sashimi.sourceforge.net/schema_revision/mzXML_3.2">'
        f"<msRun>{before}{''.join(scans)}</msRun></mzXML>"
    )


def save(folder, content, name="run.mzML"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def points(run):
    """The scans of a run as plain lists, for comparison."""
    return [tuple(values.tolist() for values in run.scan(s)) for s in range(run.scan_count)]


def ms1(*scans, before="H\tExtractor\ttest\n"):
    """Each scan is its time in minutes, m/z and intensities."""
    return before + "".join(
        f"S\t{number:06}\t{number:06}\nI\tRTime\t{time}\nI\tNumberOfPeaks\t{len(mz)}\n"
        + "".join(f"{x} {y}\n" for x, y in zip(mz, intensity, strict=True))
        for number, (time, mz, intensity) in enumerate(scans, 1)
    )


def external_array(terms, dataset, offset, length):
    place = cv("1002841", dataset) + cv("1002842", offset) + cv("1002843", length)
    return raw_array(terms + place, "")


def save_mzmlb(folder, document, name="run.mzMLb", **datasets):
    import h5py

    with h5py.File(folder / name, "w") as file:
        for key, values in {"mzML": np.frombuffer(document.encode(), "i1"), **datasets}.items():
            file.create_dataset(key, data=values, compression="gzip", fletcher32=True)
    return folder / name


def load(path, number=0):
    return dict(spectrum_loaders(list_spectra(path)))[number]()


def names(path):
    return [source.name for source in list_spectra(path)]
