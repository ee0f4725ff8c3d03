"""Bruker flex spectra: counts per clock tick in `fid`, and their calibration in `acqu`."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from isotrace.core.arrays import Floats
from isotrace.core.errors import FormatError
from isotrace.formats.chunks import COPY_AGAIN
from isotrace.formats.spectra.faults import Warn
from isotrace.formats.spectra.kind import CUT, UNMARKED, WHOLE, Ending, Kind
from isotrace.formats.spectra.scans import parse_number

Parameters = dict[str, str]
_ENTRY = re.compile(r"^##\$(\w+)=[ \t]*(<[^>]*>|.*)", re.MULTILINE)
_POLYNOMIAL = re.compile(r"VectorDouble\s+(\d+)\s(.*?)\bc2\b", re.DOTALL)
_CUBIC = re.compile(r"CTOF2CalibrationConstants((?:\s+\S+){7})")
_EXPORT = "Export the spectrum from flexAnalysis as mzXML or text"
_NEWTON_STEPS = 6
# Some instruments state more points than they write. A fid with less than this share was cut off.
_LEAST_SHARE = 0.9

_LEAF = re.compile(r"1S[A-Za-z]+")
_SPOT = re.compile(r"\d+_[A-Z]{1,2}\d{1,2}")


def read_flex(folder: Path, warn: Warn = lambda remark: None) -> tuple[Floats, Floats]:
    """The m/z and intensity of the spectrum in a folder such as `0_A1/1/1SRef`."""
    parameters = read_parameters(folder)
    data = _read(folder / "fid")
    if not data:
        return np.empty(0), np.empty(0)
    stated = int(_number(parameters, "TD"))
    points = min(stated, len(data) // 4)
    if points < max(_LEAST_SHARE * stated, 1) or (points < stated and len(data) % 4):
        raise FormatError(f"fid holds {len(data) // 4} of its {stated} points", COPY_AGAIN)
    order = ">" if parameters.get("BYTORDA") == "1" else "<"
    intensity = np.frombuffer(data, f"{order}i4", points).astype(np.float64)
    time_ns = _number(parameters, "DELAY") + _number(parameters, "DW") * np.arange(points)
    with np.errstate(all="ignore"):
        mz = _with_polynomial(_mz_of_times(time_ns, parameters), parameters)
    if not np.isfinite(mz).all():
        raise FormatError("the calibration in acqu gives no m/z for some flight times", _EXPORT)
    if points < stated:
        warn(
            f"its file fid holds {points:,} of the {stated:,} points that acqu states, so any "
            "peaks at the top of the m/z range are missing. Some instruments write it so; if a "
            "copy was interrupted, copy the spot's folder again"
        )
    return mz, intensity


def read_parameters(folder: Path) -> Parameters:
    text = _read(_parameter_file(folder)).decode("latin-1")
    return {key: value.strip().strip("<>").strip() for key, value in _ENTRY.findall(text)}


def is_fragment_spectrum(folder: Path, parameters: Parameters) -> bool:
    """Type 0 is a plain TOF spectrum; the others are PSD and LIFT."""
    if kind := parameters.get("SPType"):
        return kind != "0"
    return folder.parent.name.upper().endswith(".LIFT")


def spot_folder(folder: Path) -> Path:
    """`0_A1` for `0_A1/1/1SRef`."""
    whole = Path(os.path.abspath(folder))  # noqa: PTH100 (links keep their names)
    nested = _LEAF.fullmatch(whole.name) and whole.parent.name.isdigit()
    return whole.parent.parent if nested else whole


def is_named_as_spot(folder: Path) -> bool:
    return bool(_LEAF.fullmatch(folder.name) or _SPOT.fullmatch(folder.name))


def _mz_of_times(time_ns: Floats, parameters: Parameters) -> Floats:
    """Solve time = delay + slope r + square r^2 + cube r^3, where r^2 = m/z + offset."""
    if stated := _CUBIC.search(parameters.get("NTBCal", "")):
        constants = [parse_number(word, "calibration constant") for word in stated[1].split()]
        delay, scale, square, cube, offset = constants[2:]
    else:
        scale, delay, square = (_number(parameters, f"ML{n}") for n in (1, 2, 3))
        cube = offset = 0.0
    if scale <= 0:
        raise FormatError("acqu holds no m/z calibration, only flight times", _EXPORT)
    slope, flight = np.sqrt(1e12 / scale), time_ns - delay
    # This form of the root stays exact as the square term vanishes.
    root = 2 * flight / (slope + np.sqrt(slope**2 + 4 * square * flight))
    for _ in range(_NEWTON_STEPS if cube else 0):
        miss = ((cube * root + square) * root + slope) * root - flight
        root -= miss / ((3 * cube * root + 2 * square) * root + slope)
    return np.asarray(root * np.abs(root) - offset)


def _with_polynomial(mz: Floats, parameters: Parameters) -> Floats:
    """High-precision calibration: a polynomial gives the error within a stated range."""
    if parameters.get("HPClUse") not in ("yes", "1") or parameters.get("HPClOrd", "0") == "0":
        return mz
    stated = _POLYNOMIAL.search(parameters.get("HPCStr", ""))
    if stated is None or len(words := stated[2].split()) != int(stated[1]) or not words:
        raise FormatError("the calibration polynomial in acqu (HPCStr) is damaged", COPY_AGAIN)
    coefficients = [parse_number(word, "calibration coefficient") for word in words]
    inside = np.clip(mz, _number(parameters, "HPClBLo"), _number(parameters, "HPClBHi"))
    # Bruker's own conversions fade the correction out like this, so that the axis has no step.
    return np.asarray(mz - polyval(inside, coefficients) * np.exp(-((mz - inside) ** 2)))


def _number(parameters: Parameters, name: str) -> float:
    if name not in parameters:
        raise FormatError(f"acqu lacks the entry {name}", COPY_AGAIN)
    return parse_number(parameters[name].replace(",", "."), f"acqu entry {name}")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise FormatError(
            f"its file {path.name} cannot be read ({error.strerror})",
            "Copy the whole spot folder again",
        ) from error


def _ending(folder: Path) -> Ending:
    short: list[str] = []  # It may yet grow.
    if not len(read_flex(folder, short.append)[0]):
        return CUT
    return WHOLE if not short and b"##END" in _read(_parameter_file(folder)) else UNMARKED


def _parameter_file(folder: Path) -> Path:
    files = [folder / name for name in FLEX.members[1:]]
    return next(filter(Path.is_file, files), files[0])


FLEX = Kind("flex", members=("fid", "acqu", "acqus"), ending=_ending)
