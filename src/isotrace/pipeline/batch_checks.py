"""What is doubtful in an analysis as a whole: idle settings, and runs that do not match."""

from typing import Any

from isotrace.core.settings import Settings
from isotrace.pipeline.sharing import idle_sharing_settings

_NEEDS_IDS = ("ids", "transfer", "eipeptidi", "proteins")


def idle_settings(settings: Settings, *, maldi: bool, ids: bool, design: bool) -> list[str]:
    """A setting that was changed but has no effect must not seem to have had one."""
    published = settings.peaks.method == "published"
    if not maldi:
        idle = {"on LC-MS runs": _changed(settings, "peaks", "series")}
    elif published:
        idle = {"on the published MALDI method": _changed(settings, "detect", "match")}
    else:
        idle = {"on MALDI fractions": _changed(settings, "detect", but=("detect.q_value",))}
    if ids:
        idle["on this method of transfer"] = idle_sharing_settings(settings)
    else:
        used: tuple[str, ...] = ("transfer.method", "transfer.fraction_reach")
        if settings.transfer.extract_unidentified:
            used += ("transfer.extract_unidentified", "transfer.q_value")
        idle["without --ids"] = _changed(settings, *_NEEDS_IDS, but=used)
    if not design:
        used_for_proteins = ("compare.normalise", "compare.reference_proteins", "compare.method")
        idle["without --design"] = _changed(settings, "compare", "targets", but=used_for_proteins)
    if not settings.pairs.label:
        idle["without --label"] = _changed(settings, "pairs")
    return [
        f"These settings have no effect {where}: {', '.join(names)}."
        for where, names in idle.items()
        if names
    ]


def _changed(settings: Settings, *sections: str, but: tuple[str, ...] = ()) -> list[str]:
    given, usual = settings.model_dump(), Settings().model_dump()
    return [
        f"{section}.{name}"
        for section in sections
        for name, value in given[section].items()
        if value != usual[section][name] and f"{section}.{name}" not in but
    ]


def unlike_scales(records: dict[str, dict[str, Any]]) -> list[str]:
    """A profile peak counts by the sum of its points, a stored centroid mostly by its height."""
    runs_of: dict[str, str] = {}
    for name, record in records.items():
        for learned in record.get("channels", {}).values():
            if "spectra" in learned:
                denoised = learned["denoising"]["method"] != "off"
                runs_of.setdefault(("denoised " if denoised else "") + learned["spectra"], name)
    if len(runs_of) < 2:
        return []
    kinds = " and ".join(f"{kind} (such as {name})" for kind, name in runs_of.items())
    return [
        f"The runs mix {kinds} spectra, so their intensities are not on one scale and can differ "
        "several-fold for that reason alone. Convert all files in the same way, and set "
        "denoise.method alike for all."
    ]


def copies(records: dict[str, dict[str, Any]]) -> list[str]:
    """A file copied under a second name would pass for a perfect replicate."""
    first_with: dict[str, str] = {}
    return [
        f"{name} is the same file as {original}, byte for byte."
        for name, record in records.items()
        if (original := first_with.setdefault(record["sha256"], name)) != name
    ]
