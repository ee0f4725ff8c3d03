"""The SHA-1 checksum of the mzML files that isotrace wrote.

That of other files is not compared: sound ones often have a wrong one, from their writer or from
being trimmed.
"""

import hashlib
import re
from collections.abc import Iterator

from isotrace.formats.scans import FormatError

# Other writers keep our entry in the software list, but do not begin in just this way.
_OUR_START = re.compile(
    rb'<\?xml version="1.0" encoding="utf-8"\?>\r?\n'
    rb'<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">\r?\n<mzML xmlns='
)
_OUR_SOFTWARE = b'<software id="isotrace'
_CHECKSUM = re.compile(rb"<fileChecksum>([0-9a-f]{40})</fileChecksum>")
_TAIL_BYTES = 200


def is_our_mzml(head: bytes) -> bool:
    return bool(_OUR_START.match(head)) and _OUR_SOFTWARE in head


def verified(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The same chunks, and after them an error if the checksum at their end does not match."""
    digest, tail = hashlib.sha1(usedforsecurity=False), b""
    for chunk in chunks:
        # We write no carriage return; one comes from a transfer as text, which does no harm.
        text = tail + chunk.replace(b"\r", b"")
        digest.update(memoryview(text)[:-_TAIL_BYTES])
        tail = text[-_TAIL_BYTES:]
        yield chunk
    if stated := _CHECKSUM.search(tail):
        digest.update(tail[: stated.start(1)])
        if digest.hexdigest().encode() != stated[1]:
            raise FormatError(
                "it no longer matches its checksum, so it was damaged or edited after isotrace "
                "wrote it",
                "Copy or write it again. If you edited it, delete its <fileChecksum> line",
            )
