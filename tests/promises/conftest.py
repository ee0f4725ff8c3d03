import pytest

from promises.studies import write_inputs


@pytest.fixture(scope="session")
def simulated_inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("promises") / "inputs"
    write_inputs(folder)
    return folder
