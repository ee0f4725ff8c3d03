"""gzip by ISA-L, which is the faster, or by Python itself where that is not installed."""

import zlib
from importlib import import_module
from importlib.util import find_spec

_FAST = find_spec("isal") is not None

gzip = import_module("isal.igzip" if _FAST else "gzip")
DamageError: type[Exception] = import_module("isal.isal_zlib").error if _FAST else zlib.error
