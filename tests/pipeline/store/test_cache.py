"""Stages stay in the cache, and are read when they are needed."""

import pickle

import polars as pl
import pytest

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.pipeline.store.cache import Cache
from isotrace.pipeline.store.file_states import CACHE

FEATURES = pl.DataFrame({"mz": [400.2, 500.3]})


def test_an_entry_that_goes_missing_is_named_unless_its_tables_were_sent(tmp_path):
    (tmp_path / CACHE).mkdir()
    stage = Cache(tmp_path).store(
        "run", "detect", "key", Outcome(None, tables={"features": FEATURES})
    )
    assert stage.tables["features"].equals(FEATURES)
    sent = pickle.dumps(stage)
    (entry,) = (tmp_path / CACHE).iterdir()
    entry.unlink()
    assert pickle.loads(sent).tables["features"].equals(FEATURES)
    with pytest.raises(InputError, match="removed or damaged during the analysis"):
        stage.tables["features"]
