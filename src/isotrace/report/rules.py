"""How far a run or sample may differ from its peers, and what to say if it goes further."""

from enum import IntEnum
from typing import NamedTuple

from isotrace.stats.unequal_ranges import UNEQUAL_RANGES

LOW, EITHER, HIGH = -1, 0, 1


class Harm(IntEnum):
    """What a problem does to the results, the worst first."""

    RUINS = 0
    """The experiment as a whole."""
    UNUSABLE = 1
    MISLEADS = 2
    WEAKENS = 3
    OTHER = 4
    """A stage's warning, of which no more is known."""
    ALLOWED_FOR = 5


class Rule(NamedTuple):
    measure: str
    side: int
    least: float
    """The smallest difference that matters: a factor if `relative`."""
    relative: bool
    sentence: str
    """May use `own`, `usual`, their `difference`, `ratio` and its `inverse`, and time's `unit`."""
    advice: str
    """What it does to the results, and what to do."""
    or_times: tuple[float, str] | None = None
    """The difference must also exceed so many times the usual value of another measure."""
    side_of_two: int = EITHER
    """Of only two runs, either could be the one that is off. This side says which to name."""
    harm: Harm = Harm.WEAKENS
    said: str = ""
    """A pattern that finds a stage's warning of the same cause."""


_LOADING = (
    "Weak peptides can then seem to come or go. Check the amount injected, the digestion and the "
    "spray or matrix."
)
_COLUMN = "Check the column, the solvents and the pumps for leaks."
_MISMATCHED = "Some peaks may be missed, or matched to the wrong ones of other runs."
_CALIBRATE = "Recalibrate the instrument."
RUN_RULES = (
    Rule(
        "features",
        LOW,
        1.7,
        True,
        "It has {own:,.0f} features, against the usual {usual:,.0f}.",
        _LOADING,
        said=UNEQUAL_RANGES,
    ),
    Rule(
        "tic",
        EITHER,
        2.5,
        True,
        "Its ion current is {ratio:.2g} times the usual.",
        _LOADING,
        side_of_two=LOW,
    ),
    Rule(
        "missing",
        HIGH,
        0.25,
        False,
        "It lacks {own:.0%} of the ions that most runs have, against the usual {usual:.0%}.",
        "Do not read its empty cells as absent peptides.",
        said=UNEQUAL_RANGES,
    ),
    Rule(
        "peak_width",
        HIGH,
        1.5,
        True,
        "Its peaks are {own:.3g} {unit} wide, against the usual {usual:.3g}.",
        f"{_MISMATCHED} {_COLUMN}",
    ),
    Rule(
        "time_shift",
        EITHER,
        0.0,
        False,
        "It elutes {difference:+.0f} {unit} from the usual time. Alignment allows for that.",
        _COLUMN,
        (8, "peak_width"),
        harm=Harm.ALLOWED_FOR,
    ),
    Rule(
        "time_warp",
        HIGH,
        0.0,
        False,
        "Parts of it elute {own:,.0f} {unit} from the usual time, against {usual:,.0f}.",
        f"{_MISMATCHED} {_COLUMN}",
        (0.08, "span"),
    ),
    Rule(
        "time_scatter",
        HIGH,
        2.5,
        True,
        "After alignment its times scatter by {own:.2g} {unit}, against {usual:.2g}.",
        f"{_MISMATCHED} {_COLUMN}",
        (0.25, "peak_width"),
    ),
    Rule(
        "mass_drift",
        EITHER,
        10.0,
        False,
        "Its masses lie {difference:+.1f} ppm from the usual. Alignment allows for that.",
        _CALIBRATE,
        (6, "mass_scatter"),
        harm=Harm.ALLOWED_FOR,
    ),
    Rule(
        "mass_scatter",
        HIGH,
        2.5,
        True,
        "Its masses scatter by {own:.2g} ppm, against the usual {usual:.2g}.",
        f"{_MISMATCHED} {_CALIBRATE}",
    ),
    Rule(
        "resolution",
        LOW,
        1.5,
        True,
        "Its resolution is {own:,.0f}, against the usual {usual:,.0f}.",
        "Peptides of like mass may be counted as one. Check the laser power and the thickness of "
        "the spots.",
    ),
    Rule(
        "low_confidence",
        HIGH,
        0.15,
        False,
        "{own:.0%} of its features do not look like peptides, against {usual:.0%}.",
        "They stay in the tables, marked low_confidence in qc.tsv. Look for contaminants, and "
        "check the mass calibration.",
    ),
    Rule(
        "singly_charged",
        HIGH,
        0.25,
        False,
        "{own:.0%} of its features are singly charged, against the usual {usual:.0%}.",
        "Contaminants can suppress the signal of peptides. Look for polymers or detergent, and "
        "check the spray.",
    ),
    Rule(
        "identified",
        LOW,
        2.5,
        True,
        "MS/MS identified {own:,.0f} of its peptides, against the usual {usual:,.0f}.",
        "More of its names then come from other runs. Check that its identifications are complete, "
        "and of this run.",
    ),
    Rule(
        "pairs",
        LOW,
        2.0,
        True,
        "It has {own:,.0f} heavy/light pairs, against the usual {usual:,.0f}.",
        "Many peptides have no ratio in it. Check that both channels were labelled and mixed.",
        said=UNEQUAL_RANGES,
    ),
)
SCATTER_RULE = Rule(
    "scatter",
    HIGH,
    1.7,
    True,
    "It agrees poorly with every other sample: it differs even from the most similar one "
    "{ratio:.1f} times as much as is usual.",
    "That can hide real changes, or fake some. Check its preparation, and whether it is the sample "
    "that it should be.",
    harm=Harm.MISLEADS,
)
VALUES_RULE = Rule(
    "values",
    LOW,
    1.7,
    True,
    "It has {own:,.0f} values, against the usual {usual:,.0f}.",
    _LOADING,
    said=UNEQUAL_RANGES,
)
FACTOR_RULE = Rule(
    "factor",
    EITHER,
    2.5,
    True,
    "Its intensities are {inverse:.2g} times the usual, judging by its normalisation factor.",
    _LOADING,
    side_of_two=HIGH,
    said="[Nn]ormalis",
)
