import shutil
import time

import pytest
from fastapi.testclient import TestClient

from isotrace.viewer.app import WORKING, make_app


class Asker:
    """Asks the viewer as its page does, within this process."""

    def __init__(self, folder, **options):
        self.client = TestClient(make_app(folder, **options), base_url="http://127.0.0.1:8000")

    def response(self, path, **parameters):
        while (answer := self.client.get(f"/api/{path}", params=parameters)).status_code == WORKING:
            time.sleep(0.05)
        return answer

    def __call__(self, path, **parameters):
        answer = self.response(path, **parameters)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def rows(self, sheet=0, **parameters):
        found = []
        while page := self(f"tables/{sheet}", first_row=len(found), rows=500, **parameters)["rows"]:
            found += page
        return found

    def traces(self, sheet, row, runs, species=0):
        found = {}
        while wanted := [run for run in runs if str(run) not in found]:
            found |= self(f"tables/{sheet}/{row}/traces", run=wanted, species=species)["traces"]
        return [found[str(run)] for run in runs]


@pytest.fixture(scope="session")
def asker():
    return Asker


@pytest.fixture
def copied(tmp_path):
    """Copies results to where no spectra lie beside them."""
    return lambda folder: shutil.copytree(folder, tmp_path / "far" / "away" / "out")
