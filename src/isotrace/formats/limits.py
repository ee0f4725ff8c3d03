"""The sizes past which a file is refused. Each is far above what instruments and tools write.

Read them as `limits.NAME` at the time of use, so that a test can lower them.
"""

from isotrace.core.errors import FormatError

# One decoded array: 67 million 64-bit values. A timsTOF frame has under two million.
ARRAY_BYTES = 1 << 29
# What a gzip or bzip2 file may unpack to while it is streamed. The largest runs have some 50 GB.
UNPACKED_BYTES = 1 << 38
# What a file that is held in memory whole (a table, a text spectrum) may be, or unpack to.
WHOLE_FILE_BYTES = 1 << 31
# Once it has given UNPACKED_GRACE_BYTES, a file may unpack to this many times what was read of it.
# Spectra pack about 3 to 30 times, and identifications up to 100 times.
UNPACKED_RATIO = 500
UNPACKED_GRACE_BYTES = 1 << 28
# Elements within each other. The formats that we read have about ten levels.
XML_DEPTH = 100
# One text or tag, such as the base64 of an array.
XML_TEXT_BYTES = 1 << 28
# Elements in memory at once: those of one record (a spectrum, a feature) and of the file's head.
XML_ELEMENTS = 1_000_000
# The text of these elements.
XML_RECORD_BYTES = 1 << 29
# What comes before the outermost element.
XML_PROLOG_BYTES = 1 << 20
# One line of a text file. A row of a matrix with 10,000 samples has about 100 kB.
LINE_BYTES = 1 << 24


def exceeded(what: str, limit: int | str) -> FormatError:
    """`what` ends in a comparative, as in "an array is larger". A number is one of bytes."""
    return FormatError(
        f"{what} than the limit of {limit if isinstance(limit, str) else _in_words(limit)}",
        "Real data stays far below that, so the file is probably damaged. Export it again",
    )


def _in_words(size_bytes: int) -> str:
    for shift, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")):
        if size_bytes >= 1 << shift:
            return f"{size_bytes / (1 << shift):g} {unit}"
    return f"{size_bytes} bytes"
