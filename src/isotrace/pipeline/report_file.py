"""`report.html`, for every command that writes one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import Table
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole

REPORT = "report.html"
_NO_REPORT = (
    b"<!DOCTYPE html><title>isotrace</title><p>The report could not be made. This is a fault in "
    b"isotrace; please report it. The result files are complete."
)


class Report(NamedTuple):
    page: bytes
    warnings: list[str]
    """Of parts that are missing from it."""

    def write(self, path: Path) -> None:
        with write_whole(path) as handle:
            handle.write(self.page)


def make_report(
    tables: Mapping[str, Table], manifest: Mapping[str, Any], settings: Settings
) -> Report:
    """Never raises, since a fault in a picture must not cost the tables."""
    try:
        from isotrace.report.page import compose, render_page

        contents = compose(tables, {"isotrace_version": __version__, **manifest}, settings)
        page, failures = render_page(contents), contents.failures
    except Exception as error:
        page, failures = _NO_REPORT, [f"everything ({type(error).__name__}: {error})"]
    fault = "This is a fault in isotrace; the tables are complete."
    return Report(page, [f"The report lacks {failure}. {fault}" for failure in failures])
