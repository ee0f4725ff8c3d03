"""What a piece of work hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from isotrace.core.tables.pieces import Table

Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True, eq=False)
class Outcome(Generic[Value]):
    value: Value
    summary: Mapping[str, Any] = field(default_factory=dict)
    """Entries of the manifest. Those of a stage on each run go into that run's record."""
    warnings: Sequence[str] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    """By name. They are final: no later stage changes them."""
    notes: Sequence[str] = ()


def merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Two summaries as one, at every depth. Where both give a figure, the second counts."""
    both = dict(first)
    for key, value in second.items():
        nested = isinstance(value, Mapping) and isinstance(both.get(key), Mapping)
        both[key] = merged(both[key], value) if nested else value
    return both
