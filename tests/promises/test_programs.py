"""A program written against a release keeps working. Anything may be added; nothing may go."""

import subprocess
import sys
from pathlib import Path

import pytest

import isotrace
from benchmarks.same_results import command
from promises import interface
from promises.interface import REQUIRED, broken, promised
from promises.stored import unpack


@pytest.mark.parametrize("part", ["names", "signatures", "settings", "commands"])
def test_what_is_declared_stays(part):
    assert list(broken(promised(part), getattr(interface, part)())) == []


def test_the_routes_of_the_viewer_stay(tmp_path):
    assert list(broken(promised("routes"), interface.routes(unpack("maldi", tmp_path)))) == []


def test_what_the_functions_return_and_call_stays(simulated_inputs, tmp_path):
    assert list(broken(promised("objects"), interface.objects(simulated_inputs, tmp_path))) == []


@pytest.mark.parametrize(
    ("now", "holds"),
    [
        ({"a": {"default": 5, "position": 0}, "b": {"default": 1, "choices": [0, 1, 2]}}, True),
        ({"c": {"default": None}}, True),
        ({"c": {"default": REQUIRED}}, False),
        ({"a": {"default": REQUIRED, "position": 1}}, False),
        ({"a": {"default": REQUIRED}}, False),
        ({"b": {"default": 2, "choices": [1, 2]}}, False),
        ({"b": {"default": 1, "choices": [1]}}, False),
        ({"b": None}, False),
    ],
)
def test_an_addition_is_told_from_a_break(now, holds):
    then = {"a": {"default": REQUIRED, "position": 0}, "b": {"default": 1, "choices": [1, 2]}}
    now = {name: own for name, own in (then | now).items() if own}
    assert (list(broken(then, now)) == []) == holds


def test_bad_input_ends_with_2_or_a_traceback_and_a_partial_result_with_3(
    simulated_inputs, tmp_path, monkeypatch
):
    monkeypatch.delenv("ISOTRACE_TRACEBACK", raising=False)
    (damaged := tmp_path / "damaged.mzML").write_text("<mzML>")
    assert command("--version") == (0, f"isotrace {isotrace.__version__}\n")
    assert command("info", str(damaged))[0] == command("info", "--no-such-flag")[0] == 2
    runs = map(str, [simulated_inputs / "lcms" / "control_1.mzML", damaged])
    assert command("run", *runs, "-o", str(tmp_path / "results"))[0] == 3
    monkeypatch.setenv("ISOTRACE_TRACEBACK", "1")
    with pytest.raises(isotrace.InputError):
        command("info", str(damaged))


@pytest.mark.parametrize(
    ("mishap", "status"), [("1 / 0", 1), ("signal.raise_signal(signal.SIGINT)", 130)]
)
def test_a_bug_ends_with_1_and_ctrl_c_with_130(tmp_path, monkeypatch, mishap, status):
    """The mishap strikes when the command opens its settings."""
    monkeypatch.delenv("ISOTRACE_TRACEBACK", raising=False)
    (tmp_path / "settings.toml").touch()
    program = (
        "import runpy, signal, sys\n"
        "sys.addaudithook(lambda event, given: event == 'open' "
        f"and str(given[0]).endswith('settings.toml') and {mishap})\n"
        "runpy.run_module('isotrace', run_name='__main__')"
    )
    words = [
        "detect",
        "run.mzML",
        "-o",
        tmp_path / "out.tsv",
        "--config",
        tmp_path / "settings.toml",
    ]
    ended = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert ended.returncode == status and "Traceback" not in ended.stderr, ended.stderr


@pytest.mark.parametrize("name", ["ISOTRACE_CACHE", "ISOTRACE_WORKER_WAIT_S"])
def test_the_environment_variables_keep_their_names(name):
    """What they do takes a compilation or a cluster to show, and is tested with those."""
    sources = Path(isotrace.__file__).parent.rglob("*.py")
    assert any(f'"{name}"' in path.read_text("utf-8") for path in sources)
