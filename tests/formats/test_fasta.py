import gzip

import pytest

from isotrace.core.errors import InputError
from isotrace.formats.fasta import read_fasta


def test_an_untidy_fasta_file_reads_as_the_tidy_one(tmp_path):
    text = (
        ";comment\r\n>sp|P1|A_YEAST Ålpha\r\n  1 mkwv tfbz\r\nllx*\r\n\r\n>DECOY_sp|P1|A\r\nXLL\r\n"
        ">rev_sp|P1|A\r\nLL\r\n>sp|P04618|REV_HV1H2\r\nMAGR*SGD\r\n>empty\r\n"
    )
    path = tmp_path / "a.fasta.gz"
    path.write_bytes(gzip.compress(text.encode("utf-16")))
    expected = (["sp|P1|A_YEAST", "sp|P04618|REV_HV1H2"], ["MKWVTFBZLLX", "MAGR*SGD"], 2)
    assert read_fasta(path) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (">gene\n" + "acgtnACGU" * 9, "nucleotide"),
        ("MKWVTF\n", "no line starts with >"),
        ("", "empty"),
        (">DECOY_a\nMK\n", "decoys"),
        (">a\nMKW>b\nMK\n", "sequence of a holds '>'"),
    ],
)
def test_an_unusable_fasta_file_is_explained(tmp_path, text, cause):
    (path := tmp_path / "a.fasta").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_fasta(path)
