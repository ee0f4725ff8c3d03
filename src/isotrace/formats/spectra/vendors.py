"""The instrument makers' own formats, and the commands that convert them."""

import os
from pathlib import Path

from isotrace.core.errors import FormatError

VENDOR_FOLDERS = (".d", ".raw")
_VENDOR_OF_SUFFIX = {
    ".raw": "Thermo or Waters",
    ".d": "Bruker or Agilent",
    ".baf": "Bruker",
    ".tdf": "Bruker",
    ".tdf_bin": "Bruker",
    ".tsf": "Bruker",
    ".yep": "Bruker",
    ".wiff": "SCIEX",
    ".wiff2": "SCIEX",
    ".t2d": "SCIEX",
    ".lcd": "Shimadzu",
}
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


def vendor_error(path: Path, head: bytes = b"") -> FormatError | None:
    """What to tell the user, if this is a vendor's file or folder. `head` is its first bytes."""
    if path.name.lower().endswith(".wiff.scan"):
        path = path.with_suffix("")
    suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix
    vendor = "Thermo" if head.startswith(_THERMO_MAGIC) else _VENDOR_OF_SUFFIX.get(suffix)
    if vendor is None:
        return None
    if vendor == "Bruker" and path.parent.suffix.lower() == ".d":
        path = path.parent
    error = convert_first(path, f"this is {vendor} raw data")
    # The os.path tests do not raise for a folder that may not be entered.
    if vendor.startswith("Thermo") and not os.path.isdir(path):  # noqa: PTH112
        more = f'. Outside Windows, use ThermoRawFileParser -i "{path}" -f 2'
    elif os.path.exists(path / "analysis.tdf"):  # noqa: PTH110
        more = ". Its ion-mobility frames must be summed to one spectrum per time point"
    elif suffix == ".t2d":
        more = ". ProteoWizard needs Data Explorer for that, which can also export spectra as text"
    else:
        more = ""
    return FormatError(error.cause, error.remedy + more)


def convert_first(path: Path, what: str) -> FormatError:
    return FormatError(
        f"{what}, which isotrace does not read",
        f"Convert it with ProteoWizard ({convert_command(path)}) and give the mzML file",
    )


def convert_command(path: Path) -> str:
    return f'msconvert "{path}" --mzML --zlib'
