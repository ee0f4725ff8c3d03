"""The design and identifications of a watch, which may name runs that are still to come."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.formats.design import read_design
from isotrace.formats.identifications import IdentificationFile, read_identifications
from isotrace.pipeline.ids.runs import match_runs
from isotrace.pipeline.inputs import expand_wildcards
from isotrace.pipeline.request import Given
from isotrace.pipeline.series import typed_tables
from isotrace.pipeline.store.file_states import Signature, signature
from isotrace.stats.design_checks import check_design

# With one run alone, any identifications would be taken for its own. No file can have this name.
_ANOTHER_RUN = "\0"


@dataclass(eq=False)
class SideFiles:
    design: Path | None
    ids: Sequence[Given]
    """Names or patterns. Their files may appear later."""
    fasta: Path | None
    settings: Settings
    _read: dict[Path, tuple[Signature, IdentificationFile | InputError]] = field(
        default_factory=dict
    )

    def check(self) -> None:
        """Raise for what no later spectrum can mend."""
        for path in filter(None, (self.design, self.fasta, *typed_tables(self.settings))):
            if not path.is_file():
                raise InputError(path, "there is no such file", "Check its name and folder")
        if self.design:
            table, ratios = read_design(self.design), bool(self.settings.pairs.label)
            runs = table["run"].to_list()
            check_design(table, runs, self.settings.compare, self.design, ratios=ratios)

    def signatures(self) -> dict[Path, Signature]:
        files = [self.design, self.fasta, *typed_tables(self.settings), *expand_wildcards(self.ids)]
        return {path: signature(path) for path in files if path}

    def designed(self, runs: Sequence[str]) -> list[str]:
        """The runs of the design, whether they are there or not."""
        return read_design(self.design, runs)["run"].to_list() if self.design else list(runs)

    def id_files(self) -> tuple[list[Path], list[InputError]]:
        """Those that can be read now, and what is the matter with the others."""
        outcomes = {path: self._runs_in(path) for path in expand_wildcards(self.ids)}
        errors = [one for one in outcomes.values() if isinstance(one, InputError)]
        return [path for path, one in outcomes.items() if not isinstance(one, InputError)], errors

    def name_any(self, files: Sequence[Path], runs: Mapping[str, Path | None]) -> bool:
        read = [one for path in files if isinstance(one := self._read[path][1], IdentificationFile)]
        try:
            return bool(read) and any(match_runs(read, {**runs, _ANOTHER_RUN: None})[0])
        except InputError:
            return False

    def _runs_in(self, path: Path) -> IdentificationFile | InputError:
        """The file with one match of each run."""
        now = signature(path)
        if path not in self._read or self._read[path][0] != now:
            try:
                file = read_identifications(path, self.settings.ids)
                self._read[path] = now, replace(file, matches=file.matches.unique("run"))
            except InputError as error:
                self._read[path] = now, error
        return self._read[path][1]
