"""What the tests warn of. A cause is told once, whichever contrasts and samples it touches.

The words hold no count of rows, so that they are the same for ions, peptides and proteins.
"""

from collections.abc import Iterable
from typing import NamedTuple

from isotrace.core.errors import some_of

NOISY = (
    "The values of {samples} scatter far more than those of the other replicates, so they count "
    "less in the tests and fold changes. Check for a fault in preparation or measurement."
)
HIDDEN = (
    "In {contrasts}, the values of {samples} stand apart from the other replicates in a way that "
    "the design does not explain. Fewer changes can be shown, and fold changes may include this "
    "difference. Check the labels; if you know the cause, such as sex or the day of preparation, "
    "enter it in the design's column `batch`."
)
DRIFT = (
    "In {contrasts}, most rows differ a little more than the replicates explain, as happens when "
    "conditions are measured one after the other. The test allows for this, and so calls fewer "
    "changes. If the run order was random and you expect slight changes in most rows, use --set "
    "compare.allow_for_drift=false."
)
MOST_DIFFER = (
    "In {contrasts}, most rows differ, but normalisation presumes that most do not, so all fold "
    "changes may be shifted. Consider normalising to proteins that you know to be constant."
)
NO_SCATTER = (
    "In {contrasts}, nothing could be tested, as the replicates have the same values. Check "
    "whether some are copies of others."
)
NO_VALUES = "In {contrasts}, no row has enough values in these conditions to be tested."
SAM_CANNOT = (
    "In {contrasts}, the replicates allow no permutations, or do not vary, so SAM tests nothing. "
    "Try the default method."
)
SAM_SPLIT_PAIRS = (
    "In {contrasts}, some pairs span batches. SAM cannot allow for that, and may take a difference "
    "between batches for a change. Use the default method."
)
_SAM_COARSE = (
    "In {contrasts}, SAM has too few permutations of the samples to support the chosen false "
    "discovery rate, so its lowest q-values are only a ranking. "
)
SAM_FEW_REPLICATES = _SAM_COARSE + "Use the default method, or more replicates."
SAM_FEW_PERMUTATIONS = _SAM_COARSE + "Raise compare.permutations."


class Concern(NamedTuple):
    words: str  # one of the above
    samples: tuple[str, ...] = ()


def worded(concerns: Iterable[tuple[str, Concern]]) -> list[str]:
    """The warnings for concerns that each come with the name of their contrast."""
    causes: dict[str, tuple[dict[str, None], set[str]]] = {}
    for contrast, concern in concerns:
        contrasts, samples = causes.setdefault(concern.words, ({}, set()))
        contrasts[contrast] = None
        samples.update(concern.samples)
    return [
        words.format(
            contrasts=some_of(contrasts, len(contrasts)),
            samples=some_of(sorted(samples), len(samples)),
        )
        for words, (contrasts, samples) in causes.items()
    ]
