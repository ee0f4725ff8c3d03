"""A record and some tables as one ZIP file, written whole. Its checksums show damage."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.tables.pieces import Table, whole
from isotrace.formats.atomic import write_bytes

_RECORD = "record.json"


def write_archive(
    path: Path,
    record: Mapping[str, Any],
    tables: Mapping[str, Table],
    compression: Literal["lz4", "zstd"],
) -> None:
    """Its members carry no date, so that the same content gives the same bytes."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(_RECORD), json.dumps({**record, "tables": list(tables)}))
        for name, table in tables.items():
            whole(table).rechunk().write_parquet(buffer := io.BytesIO(), compression=compression)
            archive.writestr(zipfile.ZipInfo(f"{name}.parquet"), buffer.getbuffer())
    write_bytes(content.getbuffer(), path)


class Archive(Mapping[str, pl.DataFrame]):
    """Its tables are read anew each time, since a cohort's would fill the memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with zipfile.ZipFile(path) as archive:
            self.record: dict[str, Any] = json.loads(archive.read(_RECORD))
        self._names: list[str] = self.record["tables"]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        try:
            with zipfile.ZipFile(self._path) as archive:
                return pl.read_parquet(archive.read(f"{name}.parquet"))
        except Exception as error:
            cause = "it was removed or damaged during the analysis"
            raise InputError(self._path, cause, "Give the command again") from error

    def check(self) -> None:
        """Raises if it is damaged. Reading a member tests its checksum."""
        with zipfile.ZipFile(self._path) as archive:
            for name in self._names:
                pl.read_parquet_schema(archive.read(f"{name}.parquet"))

    def __reduce__(self) -> tuple[object, ...]:
        """A worker elsewhere gets the tables themselves."""
        return dict, (dict(self),)
