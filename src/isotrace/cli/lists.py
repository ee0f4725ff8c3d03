"""Options that take several words, as `--ids *.mzid` becomes in a shell."""

import os
import re
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand

_SPECTRA = re.compile(r"\.(mzml|mzxml|mzmlb|ms1|raw|wiff2?|d)(\.idx)?(\.gz|\.bz2)?$", re.IGNORECASE)


def _is_run(word: str) -> bool:
    return bool(_SPECTRA.search(word)) or os.path.isdir(word)  # noqa: PTH112


_GOES_ON_WITH: dict[str, Callable[[str], bool]] = {
    "--ids": lambda word: not _is_run(word),
    "--spectra": _is_run,
    "--export": lambda word: word.isalpha() and not _is_run(word),
}


class ListingCommand(TyperCommand):
    """Repeats such an option before each further word, which the parser would take for an input."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        valued = {
            name
            for option in self.params
            if option.param_type_name == "option" and not getattr(option, "is_flag", False)
            for name in option.opts
        }
        spread: list[str] = []
        option, has_input = "", False
        for place, word in enumerate(args):
            if place and args[place - 1] in valued:
                pass
            elif word.startswith("-"):
                option = word if word in valued and word in _GOES_ON_WITH else ""
            # Tables cannot be told from identifications, so the first one is the input.
            elif option and _GOES_ON_WITH[option](word) and (has_input or self._tells(option)):
                spread.append(option)
            else:
                option, has_input = "", True
            spread.append(word)
        return super().parse_args(ctx, spread)

    def _tells(self, option: str) -> bool:
        return option != "--ids" or self.name in ("run", "watch")
