"""The scans of an .ms1 text file (McDonald et al., Rapid Commun Mass Spectrom 18:2162, 2004).

After `H` lines about the file, each scan has an `S` line, `I` lines of facts, and a line per point.
"""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isotrace.core.errors import FormatError
from isotrace.formats import limits
from isotrace.formats.chunks import COPY_AGAIN, as_utf8
from isotrace.formats.spectra.kind import Kind, from_bytes
from isotrace.formats.spectra.scans import (
    EncodedScan,
    Numbers,
    ScanHeader,
    ScanLabel,
    faims_voltage,
    parse_length,
    parse_number,
)

_FIRST_LINES = re.compile(rb"\s*(?:H[ \t].*\s+)*+(?:S[ \t]+\d+[ \t]+\d|(?<=\n)\Z)")
_FACT = re.compile(rb"\s*([HIZD])[ \t]+(\S*)[ \t]*(.*)")
_TIME_NAMES = ("rtime", "rettime", "retentiontime")
_VOLTAGE_NAMES = ("compensationvoltage", "faimscv", "cv")
_SECONDS_PER_UNIT = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
_POLARITIES = {"+": 1, "positive": 1, "-": -1, "negative": -1}
_FILTER_POLARITY = re.compile(r" ([-+]) [cp] ")
# Minutes are the custom, but some extractors write seconds, and the format has no place to say so.
_SCANS_TO_JUDGE, _LONGEST_USUAL_STEP_S = 20, 12.0


class _Record(NamedTuple):
    label: ScanLabel
    facts: dict[str, str]
    rows: bytes


def _begins(head: bytes) -> bool:
    try:
        text = next(as_utf8(iter([head])))
    except FormatError:
        return False
    return bool(text.strip() and _FIRST_LINES.match(text.replace(b"\r", b"\n")))


def _spectra(chunks: Iterator[bytes]) -> Iterator[EncodedScan | None]:
    """One item per scan, in file order: None for each that has a precursor."""
    for record in _records(chunks):
        try:
            scan = _scan(record) if record.label.ms_level == 1 else None
        except FormatError as error:
            raise error.in_spectrum(record.label.native_id) from None
        yield scan


def _records(chunks: Iterator[bytes]) -> Iterator[_Record]:
    blocks = _blocks(chunks)
    unit = _split_facts(next(blocks))[0].get("timeunit")
    bare_times = []
    for block in blocks:
        first, _, rest = block.partition(b"\n")
        numbers = first.split()
        if len(numbers) < 2 or not numbers[0].isdigit():
            raise FormatError(f"the line 'S{_shown(first)}' does not give scan numbers", COPY_AGAIN)
        name = f"scan={numbers[0].decode().lstrip('0') or 0}"
        facts, rows = _split_facts(rest)
        words = next((facts[key] for key in _TIME_NAMES if key in facts), "").split()
        stated = words[1] if len(words) > 1 else unit
        try:
            rt_s = _seconds(words[0], stated) if words else None
        except FormatError as error:
            raise error.in_spectrum(name) from None
        if rt_s is not None and not stated:
            bare_times.append(rt_s)
        has_precursor = len(numbers) > 2 and bool(numbers[2].strip(b"0."))
        yield _Record(ScanLabel(name, 2 if has_precursor else 1, rt_s), facts, rows)
    _check_minutes(bare_times)


def _blocks(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The text before the first scan, and then that of each scan from behind its `S`."""
    pieces: list[bytes] = []
    size = 0
    for lines in _whole_lines(chunks):
        continued, *begun = lines.split(b"\nS")
        pieces.append(continued)
        size += len(continued)
        if size > limits.ARRAY_BYTES:
            raise limits.exceeded("a scan is larger", limits.ARRAY_BYTES)
        for piece in begun:
            yield b"".join(pieces)
            pieces, size = [piece], len(piece)
    yield b"".join(pieces)


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Stretches of complete lines, each line with a line end before it rather than after it."""
    rest = b"\n"
    for chunk in as_utf8(chunks):
        text = rest + chunk.replace(b"\r", b"\n")
        first_end, last_end = text.find(b"\n", 1), text.rfind(b"\n")
        if (len(text) if first_end < 0 else first_end) > limits.LINE_BYTES:
            raise limits.exceeded("a line is longer", limits.LINE_BYTES)
        yield text[:last_end]
        rest = text[last_end:]
    if rest.strip():
        raise FormatError(
            "its last line has no line end, so the file seems cut off",
            f"{COPY_AGAIN}. If it is whole, add a line end",
        )


def _split_facts(text: bytes) -> tuple[dict[str, str], bytes]:
    facts, end = {}, 0
    while line := _FACT.match(text, end):
        facts[line[2].decode("latin-1").lower()] = line[3].decode("latin-1").strip()
        end = line.end()
    return facts, text[end:].strip()


def _seconds(time: str, unit: str | None) -> float:
    factor = _SECONDS_PER_UNIT.get((unit or "minutes").lower())
    if factor is None:
        raise FormatError(f"the time unit '{unit}' is unknown")
    return factor * parse_number(time.replace(",", "."), "scan time")


def _check_minutes(times_s: list[float]) -> None:
    if len(times_s) < _SCANS_TO_JUDGE:
        return
    step_s = float(np.median(np.diff(np.sort(times_s))))
    if step_s > _LONGEST_USUAL_STEP_S:
        raise FormatError(
            f"it states no time unit, and in the usual minutes its scans would be {step_s:.0f} s "
            "apart, so the times may be seconds",
            "Add the first line `H TimeUnit seconds` or `H TimeUnit minutes`",
        )


def _scan(record: _Record) -> EncodedScan:
    label, facts, rows = record
    points = _points(rows)
    declared = parse_length(facts.get("numberofpeaks"))
    if declared not in (None, len(points)):
        raise FormatError(f"{declared} points are declared but {len(points)} are stored")
    scan_filter = facts.get("scanfilter") or facts.get("filter") or ""
    sign = _FILTER_POLARITY.search(scan_filter)
    voltage = next((facts[name] for name in _VOLTAGE_NAMES if name in facts), None)
    header = ScanHeader(
        name=label.native_id,
        rt_s=label.rt_s,
        polarity=_POLARITIES.get(sign[1] if sign else facts.get("polarity", "").lower()),
        faims_v=faims_voltage(voltage, scan_filter),
        ion_mobility=any("mobility" in name for name in facts),
    )
    return EncodedScan.of_points(header, points[:, 0], points[:, 1])


def _points(rows: bytes) -> Numbers:
    """A row per point. Further columns, such as charge, must be in every row."""
    if not rows:
        return np.empty((0, 2))
    try:
        text = rows if b"." in rows else rows.replace(b",", b".")
        points = np.loadtxt(io.StringIO(text.decode("ascii")), ndmin=2, comments=None)
    except ValueError:
        points = np.empty((0, 0))
    if points.shape[1] < 2:
        raise FormatError("not all lines of points give an m/z and an intensity", COPY_AGAIN)
    return points


def _shown(line: bytes) -> str:
    return line[:40].decode("ascii", errors="replace").expandtabs(1)


MS1 = Kind(
    "MS1",
    (".ms1",),
    begins=_begins,
    open=from_bytes(_spectra, lambda chunks: (record.label for record in _records(chunks))),
    term=("MS:1002597", "MS1 format"),
)
