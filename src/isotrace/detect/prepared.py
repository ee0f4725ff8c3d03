"""A run made ready for searching: centroided, with what was learned of the instrument.

Detection, quality, pairs and extraction all look at this one view, so that their masses and
quantities are on one scale.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from isotrace.core.detect_settings import DetectSettings
from isotrace.core.run import Run, times_with_signal
from isotrace.detect.instrument import Instrument, learn_instrument, scan_interval_s
from isotrace.detect.patterns import Patterns, pattern_table
from isotrace.detect.response import learn_response
from isotrace.detect.run_checks import check_saturation, check_scans
from isotrace.detect.strips import mz_range
from isotrace.signal.centroid import centroid
from isotrace.signal.recurrence import remove_jitter
from isotrace.signal.spectrum_kind import spectrum_kind

FEWEST_SCANS = 3


class ChannelMap(NamedTuple):
    """The centroids of one channel."""

    run: Run
    instrument: Instrument
    patterns: Patterns


@dataclass
class Account:
    """What was learned of a channel, and what had to be assumed."""

    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class PreparedRun:
    name: str
    maps: dict[str, ChannelMap]
    """By channel label. A channel with too few scans has none."""
    accounts: dict[str, Account]
    """By channel label, for every channel."""
    warnings: tuple[str, ...] = ()
    """Those that concern the whole run."""


def prepare_run(run: Run, settings: DetectSettings, workers: int | None = None) -> PreparedRun:
    maps, accounts = {}, {channel.label: Account() for channel in run.channels}
    for index, (label, account) in enumerate(accounts.items()):
        if ready := _prepare_channel(run.channel_run(index), settings, account, workers):
            maps[label] = ready
    return PreparedRun(run.name, maps, accounts)


def _prepare_channel(
    run: Run, settings: DetectSettings, account: Account, workers: int | None
) -> ChannelMap | None:
    account.summary |= {"scans": run.scan_count, "points": len(run.mz)}
    times = times_with_signal(run)
    if times < FEWEST_SCANS:
        account.warnings.append(
            f"No features: an elution peak needs MS1 signal at {FEWEST_SCANS} or more times, "
            f"and this run has it at {times}."
        )
        return None
    account.warnings += check_saturation(run)
    run, jitter_ppm = remove_jitter(_centroided(run, settings, account, workers))
    instrument, assumed = learn_instrument(run, settings)
    width_s = instrument.width_scans * scan_interval_s(run)
    account.warnings += check_scans(run, width_s) + assumed
    bounds = mz_range(run)
    response = learn_response(run, instrument, bounds)
    account.summary |= {
        "centroids": len(run.mz),
        "first_rt_s": round(float(run.rt_s[0]), 3),
        "last_rt_s": round(float(run.rt_s[-1]), 3),
        "jitter_removed_ppm": round(jitter_ppm, 2),
        "tolerance_ppm": round(instrument.tolerance_ppm, 2),
        "peak_width_s": round(width_s, 2),
        "isotope_contrast": round(response.contrast, 3),
    }
    return ChannelMap(run, instrument, pattern_table(settings.max_charge * bounds[1], response))


def _centroided(run: Run, settings: DetectSettings, account: Account, workers: int | None) -> Run:
    width = spectrum_kind(run, settings.spectra).width
    account.summary["spectra"] = kind = "centroid" if width is None else "profile"
    if settings.spectra == "profile" and width is None:
        account.warnings.append("No peak spans several points, so the spectra count as centroids.")
    elif settings.spectra == "auto" and run.declared_profile not in (None, width is not None):
        account.warnings.append(
            f"The spectra look like {kind} data and were treated so, though the file says "
            "otherwise. Set detect.spectra to overrule this."
        )
    if width is None:
        return run
    account.summary["resolution"] = round(width.mz / width.fwhm)
    return centroid(run, width, workers)
