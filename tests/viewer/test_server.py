"""The server's guards, and the command. Requests go only to servers that the tests start."""

import signal
import subprocess
import sys
from urllib.parse import urlsplit

import httpx
import pytest

from isotrace.core.errors import InputError
from isotrace.viewer.server import serving

pytest_plugins = ["browsers"]


@pytest.fixture(scope="module")
def client(asker, lcms_results):
    return asker(lcms_results).client


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.other.example:8000"},
        {"Host": "localhost:8000@other.example"},
        {"Host": ""},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:8001"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_foreign_hosts_and_origins_are_refused(client, headers):
    for path in ("/", "/api/outline", "/static/main.js"):
        assert client.get(path, headers=headers).status_code == 403


def test_its_own_page_and_links_to_it_are_answered(client):
    own = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.get("/api/outline", headers=own).status_code == 200
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}
    assert "script-src 'self';" in client.get("/", headers=link).headers["content-security-policy"]
    assert client.get("/api/outline", headers=link).status_code == 403


@pytest.mark.parametrize(
    "path",
    [
        *("/docs", "/redoc", "/openapi.json", "/manifest.json", "/static/app.py"),
        *("/static/..%2Fapp.py", "/static/..%5Capp.py", "/static/%2E%2E/app.py"),
        *("/api/tables/9", "/api/tables/-1", "/api/tables/0/-1", "/api/tables/0/999999"),
        *("/api/tables/0?sort=99", "/api/tables/0?rows=99999", "/api/tables/0/0/traces?run=6"),
        *("/api/map?run=-1", "/api/map?run=..%2Fin%2Fids.tsv", "/api/map?run=0&width=99999"),
        *("/api/map?run=0&low_mz=nan", "/api/spectrum?run=0&fraction=1", "/api/fractions?run=0"),
        *("/api/transfer?method=default&q_value=0", f"/api/ions/{10**30}"),
    ],
)
def test_nothing_else_is_served(client, path):
    assert client.get(path).status_code in (404, 422)


def test_ports_are_free_ones_on_loopback(lcms_results):
    with serving(lcms_results) as one, serving(lcms_results) as other:
        assert one != other and urlsplit(one).hostname == "127.0.0.1"
        taken = serving(lcms_results, port=urlsplit(one).port)
        with pytest.raises(InputError, match="Leave out --port"), taken:
            pass


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl+C cannot be sent to one process")
def test_the_command_serves_a_read_only_folder_until_interrupted(copied, lcms_results):
    folder = copied(lcms_results)
    folder.chmod(0o555)
    before = {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}
    command = [sys.executable, "-m", "isotrace", "view", str(folder), "--no-browser"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs inherit deafness to Ctrl+C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as viewer:
        try:
            address = viewer.stdout.readline().strip()
            assert httpx.get(f"{address}api/tables/0", trust_env=False, timeout=60).json()["rows"]
            viewer.send_signal(signal.SIGINT)
            assert "Traceback" not in viewer.communicate(timeout=60)[1] and viewer.returncode == 0
        finally:
            viewer.kill()
            folder.chmod(0o755)
    assert before == {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}
