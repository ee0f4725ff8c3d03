"""Compressed files where ISA-L is not installed, as on Windows for ARM."""

import gzip
import subprocess
import sys

WITHOUT_ISAL = """
import sys
from pathlib import Path

sys.modules["isal"] = None
from isotrace.core.errors import FormatError
from isotrace.formats.text import whole_file_chunks

for name in sys.argv[1:]:
    try:
        print(len(b"".join(whole_file_chunks(Path(name)))))
    except FormatError as error:
        print(error.cause)
"""


def test_pythons_own_gzip_reads_and_finds_damage(tmp_path):
    packed = gzip.compress(bytes(range(256)) * 40)
    files = {"whole": packed, "cut": packed[:-20], "bad": packed[:10] + b"\xff" * 40}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-c", WITHOUT_ISAL, *(tmp_path / name for name in files)]
    whole, cut, bad = subprocess.check_output(command, text=True).splitlines()
    assert whole == "10240" and "cut off" in cut and "damaged" in bad
