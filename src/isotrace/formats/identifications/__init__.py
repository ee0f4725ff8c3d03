"""Identification files: a module per format, and the checks that they share."""

from isotrace.formats.identifications.matches import IdentificationFile
from isotrace.formats.identifications.reading import (
    IdentificationInfo,
    describe_identifications,
    read_identifications,
)
from isotrace.formats.identifications.recognise import is_identification_file

__all__ = [
    "IdentificationFile",
    "IdentificationInfo",
    "describe_identifications",
    "is_identification_file",
    "read_identifications",
]
