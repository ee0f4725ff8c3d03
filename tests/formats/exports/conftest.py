"""A label-free and a labelled result, exported in every format."""

import pytest
from formats.exports.result_folders import labelled_tables, save, tables

from isotrace.commands.export import export_results


@pytest.fixture(scope="session")
def out(tmp_path_factory):
    folder = save(tmp_path_factory.mktemp("plain"), tables(), channels={"positive": {"scans": 70}})
    return export_results(folder, "all")[0].parent


@pytest.fixture(scope="session")
def labelled(tmp_path_factory):
    folder = save(tmp_path_factory.mktemp("labelled"), labelled_tables(), label="silac")
    return export_results(folder, "all")[0].parent
