"""mzMLb (Bhamber et al., J Proteome Res 20:172, 2021): an mzML document and its arrays in HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from isotrace.core.errors import FormatError
from isotrace.core.progress import Progress
from isotrace.formats import limits
from isotrace.formats.chunks import COPY_AGAIN, check_unpacked
from isotrace.formats.spectra.kind import Kind, Scans, convert_command, convert_first
from isotrace.formats.spectra.mzml import mzml_scans

_DOCUMENT = "mzML"
_TEXT_BYTES = 1 << 20
# Per dataset. A chunk that does not fit would be unpacked anew for every spectrum.
_CACHE_BYTES = 1 << 26
# What h5py makes of the faults that HDF5 finds.
_HDF5_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError)


@contextmanager
def _open(path: Path, chunks: Iterator[bytes], progress: Progress) -> Iterator[Scans]:
    try:
        h5py = import_module("h5py")
    except ImportError:
        raise FormatError(
            "this is an HDF5 file such as mzMLb, and reading that needs the package h5py",
            "Install it (python -m pip install h5py), or convert the file with ProteoWizard "
            f"({convert_command(path)})",
        ) from None
    with _as_damage():
        if not h5py.is_hdf5(path):
            raise FormatError(
                "this mzMLb (HDF5) file is packed or cut off", "Unpack or copy it again"
            )
        # Network drives often cannot lock files.
        file = h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES)
    with file:
        with _as_damage():
            has_document = file.id.links.exists(_DOCUMENT.encode())
        if not has_document:
            raise convert_first(path, "this is an HDF5 file other than mzMLb (such as mz5)")
        container = _Mzmlb(h5py, file, path.stat().st_size)
        yield mzml_scans(container.text(progress), container.array)


class _Mzmlb:
    """An open mzMLb file."""

    def __init__(self, h5py: Any, file: Any, size_bytes: int) -> None:
        self._h5py, self._file, self._size_bytes = h5py, file, size_bytes
        self._datasets: dict[str, tuple[Any, set[int]]] = {}
        self._given_bytes = 0

    def text(self, progress: Progress) -> Iterator[bytes]:
        """The mzML document, in chunks."""
        with _as_damage():
            size = len(self._dataset(_DOCUMENT)[0])
        for start in range(0, size, _TEXT_BYTES):
            progress(start / size)
            # Writers may leave the dataset longer than the document.
            yield self.array(_DOCUMENT, start, min(_TEXT_BYTES, size - start), None).rstrip(b"\0")

    def array(self, name: str, start: int, count: int, dtype: np.dtype[Any] | None) -> bytes:
        """Values of a dataset, which must be of this type; or of single bytes if that is None."""
        with _as_damage():
            dataset, stored = self._dataset(name)
            if dataset.dtype.itemsize != 1 if dtype is None else dataset.dtype != dtype:
                raise FormatError(f"the HDF5 dataset '{name}' is not of the stated number type")
            size = count * dataset.dtype.itemsize
            if size > limits.ARRAY_BYTES:
                raise limits.exceeded("an array is larger", limits.ARRAY_BYTES)
            self._given_bytes += size
            check_unpacked(self._given_bytes, self._size_bytes)
            # HDF5 would give zeros for a chunk that it cannot find.
            step = dataset.chunks[0] if dataset.chunks else max(len(dataset), 1)
            needed = range(start - start % step, start + count, step)
            if start + count > len(dataset) or not stored.issuperset(needed):
                raise FormatError(f"a part of the HDF5 dataset '{name}' is missing", COPY_AGAIN)
            values = np.empty(count, dataset.dtype)
            space = dataset.id.get_space()
            space.select_hyperslab((start,), (count,))
            # In the file's own type, since NumPy has no match for the opaque one of MS-Numpress.
            memory = self._h5py.h5s.create_simple((count,))
            dataset.id.read(memory, space, values, dataset.id.get_type())
            return values.tobytes()

    def _dataset(self, name: str) -> tuple[Any, set[int]]:
        """The dataset, and where each of its stored chunks starts."""
        if name not in self._datasets:
            link = None if "/" in name else self._file.get(name, getlink=True)
            if link is None:
                raise FormatError(f"the HDF5 dataset '{name}' is missing", COPY_AGAIN)
            if not isinstance(link, self._h5py.HardLink):
                raise _kept_elsewhere(name)
            dataset = self._file[name]
            if not isinstance(dataset, self._h5py.Dataset) or dataset.ndim != 1:
                raise FormatError(f"the HDF5 dataset '{name}' is not a plain array")
            if dataset.external or dataset.is_virtual:
                raise _kept_elsewhere(name)
            if dataset.dtype.kind not in "fiuSV" or dataset.dtype.hasobject:
                raise FormatError(f"the HDF5 dataset '{name}' is not a plain array")
            self._require_filters(dataset)
            self._datasets[name] = dataset, _stored_chunks(dataset)
        return self._datasets[name]

    def _require_filters(self, dataset: Any) -> None:
        properties = dataset.id.get_create_plist()
        for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
            if not self._h5py.h5z.filter_avail(code):
                with suppress(ImportError):
                    import_module("hdf5plugin")
            if not self._h5py.h5z.filter_avail(code):
                raise FormatError(
                    f"it is compressed with the HDF5 filter {code}, such as Blosc or Zstandard",
                    "Install the filters (python -m pip install hdf5plugin), or convert it to mzML",
                )


def _stored_chunks(dataset: Any) -> set[int]:
    if not dataset.chunks:
        return {0} if dataset.id.get_storage_size() else set()
    if dataset.chunks[0] * dataset.dtype.itemsize > limits.ARRAY_BYTES:
        raise limits.exceeded("an HDF5 chunk is larger", limits.ARRAY_BYTES)
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    whole_bytes = dataset.chunks[0] * dataset.dtype.itemsize
    compressed = dataset.id.get_create_plist().get_nfilters() > 0
    # HDF5 would read past the end of a short chunk that claims to need no unpacking.
    return {
        chunk.chunk_offset[0]
        for chunk in chunks
        if chunk.size >= whole_bytes or (compressed and not chunk.filter_mask)
    }


def _kept_elsewhere(name: str) -> FormatError:
    return FormatError(f"the HDF5 dataset '{name}' refers elsewhere, which isotrace never follows")


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except _HDF5_ERRORS as error:
        raise FormatError("this mzMLb (HDF5) file is damaged or cut off", COPY_AGAIN) from error


MZMLB = Kind(
    "mzMLb",
    (".mzmlb",),
    begins=lambda head: head.startswith(b"\x89HDF"),  # Opening tells it from other HDF5 files.
    open=_open,
    term=("MS:1002838", "mzMLb format"),
)
