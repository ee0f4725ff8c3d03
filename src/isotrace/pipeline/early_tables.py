"""Writing the tables that are ready while the later stages, which leave a core idle, go on."""

import shutil
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.tables.pieces import Table
from isotrace.core.threads import available_cores
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.results import Writer, files_of
from isotrace.pipeline.store.file_states import CACHE


@dataclass(eq=False)
class EarlyTables:
    _folder: Path
    _pool: ThreadPoolExecutor | None
    writers: dict[str, Writer] = field(default_factory=dict)
    """For each file that was begun: what puts it in its place."""

    def begin(self, tables: Mapping[str, Table]) -> None:
        """The tables must not change afterwards."""
        if self._pool is None:
            return
        for name in files_of(tables):
            table, early = tables[Path(name).stem], self._folder / name
            written = self._pool.submit(_write, table, early)
            self.writers[name] = partial(_finish, written, table, early)


@contextmanager
def writing_early(results: Path, workers: int | None) -> Iterator[EarlyTables]:
    """Use it only while holding the folder's lock."""
    folder = results / CACHE / "early"
    shutil.rmtree(folder, ignore_errors=True)
    pool = ThreadPoolExecutor(1) if (workers or available_cores()) > 1 else None
    patient = True
    try:
        yield EarlyTables(folder, pool)
    except KeyboardInterrupt:
        patient = False
        raise
    finally:
        if pool:
            pool.shutdown(wait=patient, cancel_futures=True)
        shutil.rmtree(folder, ignore_errors=True)


def _write(table: Table, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    write_table(table, path)


def _finish(written: Future[None], table: Table, early: Path, path: Path) -> None:
    """What failed early is tried again, so that the error names the file that the user knows."""
    with suppress(InputError, OSError):
        written.result()
        early.replace(path)
        return
    write_table(table, path)
