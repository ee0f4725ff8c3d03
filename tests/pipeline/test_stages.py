"""The list of stages says truly what each depends on, and is all that a new stage must be in."""

import sys
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import isotrace
from isotrace.core.outcome import Outcome, merged
from isotrace.core.settings import Settings
from isotrace.pipeline import batch, runner, stages, visit
from isotrace.pipeline.stages import STAGES, Stage, fingerprint, load_function
from isotrace.pipeline.study import Study
from pipeline.tiny import FULL, SAMPLES, TWO


def test_what_a_stage_needs_is_given_or_made_before_it():
    known = {"given"}
    for stage in STAGES:
        assert set(stage.needs) | set(stage.frees) <= known, stage.name
        assert callable(load_function(stage.function))
        assert stage.gives in {"", *(field.name for field in fields(Study))}
        known = known - set(stage.frees) | {stage.name if stage.scope == "run" else stage.gives}


class Spy:
    """Notes which sections of the settings are read."""

    def __init__(self, settings):
        self._settings, self.read = settings, set()

    def __getattr__(self, name):
        self.read.add(name)
        return getattr(self._settings, name)


@pytest.mark.parametrize("line", [f"{FULL} --label silac", SAMPLES])
def test_the_key_of_a_cached_stage_holds_every_section_that_it_reads(
    here, command_line, monkeypatch, line
):
    by_function, checked = {stage.function: stage for stage in STAGES}, set()

    def spying(name):
        stage, function = by_function[name], load_function(name)

        def call(given, how):
            spy = Spy(given.settings)
            if stage.scope == "run":
                given.settings = spy
                outcome, given.settings = function(given, how), spy._settings
                upstream = [one for one in STAGES if one.name == "detect" and one.scope == "run"]
                upstream = [upstream[isinstance(given.source, Path)]] * ("detect" in stage.needs)
            else:
                outcome, upstream = function(replace(given, settings=spy), how), []
            keyed = {name.partition(".")[0] for one in (stage, *upstream) for name in one.settings}
            assert spy.read <= keyed, stage.function
            checked.add(stage.name)
            return outcome

        return call if stage.scope == "run" or stage.name == "proteome" else function

    for module in (runner, visit):
        monkeypatch.setattr(module, "load_function", spying)
    assert command_line(f"{line} -o out")[0] == 0
    assert checked >= {"proteome", "detect", "quality", *["pairs", "extract"] * (line != SAMPLES)}


@pytest.mark.filterwarnings("ignore:Pydantic serializer")
def test_the_fingerprint_follows_every_section_and_every_input():
    usual, roles = Settings(), {role for stage in STAGES for role in stage.reads}
    found = {fingerprint(usual, {}), *(fingerprint(usual, {role: "changed"}) for role in roles)}
    for name, section in usual:
        other = section.model_copy(update={next(iter(dict(section))): "changed"})
        found.add(fingerprint(usual.model_construct(**dict(usual) | {name: other}), {}))
    assert len(found) == 1 + len(roles) + len(dict(usual))
    with pytest.raises(ValueError, match="no stage reads"):
        fingerprint(usual, {"library": "a role that the list lacks"})


@pytest.fixture
def added(monkeypatch):
    """Adds a stage as the architecture page says: a module, and an entry of the list."""
    before = list(STAGES)

    def add(after, function, **how):
        module = SimpleNamespace(work=function)
        monkeypatch.setitem(sys.modules, f"{stages.__name__}.{function.__name__}", module)
        place = max(n for n, stage in enumerate(STAGES) if stage.name == after)
        STAGES.insert(place + 1, Stage(function.__name__, f"{function.__name__}.work", **how))

    yield add
    STAGES[:] = before


def test_new_stages_are_cached_recorded_and_written(here, command_line, done, added):
    def brightest(visit, reporter):
        top = visit.needed["detect"]["features"].top_k(visit.settings.detect.max_charge, by="mz")
        return Outcome(None, {"brightest": len(top)}, [f"{visit.name} is odd."], {"brightest": top})

    def census(study, work):
        table = pl.DataFrame({"ions": [len(study.ions.rows)]})
        return Outcome(None, {"census": len(study.runs)}, tables={"census": table})

    added("pairs", brightest, scope="run", needs=("detect",), tables=("brightest",))
    added("tabulate", census, needs=("ions",))
    status, said = command_line(f"{TWO} -o two")
    assert (status, done) == (0, ["brightest a1", "brightest a2"]) and "a2 is odd." in said
    results = isotrace.open("two")
    assert len(results.tables["brightest"]) == 16 and (here / "two" / "census.tsv").exists()
    assert results.tables["census"].item() == len(results.matrix)
    assert (results.manifest["census"], results.manifest["runs"]["a1"]["brightest"]) == (2, 8)
    done.clear()
    assert "a2 is odd." in command_line(f"{TWO} --set match.tolerance_ppm=9.0 -o two")[1]
    assert done == []


def test_a_finished_table_cannot_be_changed(here, added):
    def meddle(study, work):
        return Outcome(None, tables={"matrix": pl.DataFrame()})

    added("samples", meddle)
    with pytest.raises(ValueError, match=r"would change the finished tables \['matrix'\]"):
        isotrace.run_analysis(["a1.mzML", "a2.mzML"], "two", workers=1)


def test_a_run_that_fails_at_extraction_is_not_silently_left_empty(here, command_line, monkeypatch):
    real = batch.visit_run

    def failing(task, *how):
        if "extract" in task.wanted:
            raise isotrace.InputError(task.source, "it cannot be read", "Check the disk")
        return real(task, *how)

    monkeypatch.setattr(batch, "visit_run", failing)
    status, said = command_line(f"{FULL} -o two")
    assert status == 2 and "it cannot be read" in said and len(isotrace.open("two").runs) == 2


def test_summaries_merge_at_every_depth_and_change_neither():
    first, second = {"runs": {"a": {"n": 1}}, "k": 1}, {"runs": {"a": {"m": 2}, "b": {}}, "k": 2}
    assert merged(first, second) == {"runs": {"a": {"n": 1, "m": 2}, "b": {}}, "k": 2}
    assert first == {"runs": {"a": {"n": 1}}, "k": 1}
