"""From raw MS1 mass spectra to an ion-by-sample table with error rates.

The names here are the public API; every submodule is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isotrace.core.version import __version__ as __version__

if TYPE_CHECKING:
    from os import PathLike

    from isotrace.core.compare_settings import CompareSettings as CompareSettings
    from isotrace.core.denoise_settings import DenoiseSettings as DenoiseSettings
    from isotrace.core.detect_settings import DetectSettings as DetectSettings
    from isotrace.core.eipeptidi_settings import EipeptidiSettings as EipeptidiSettings
    from isotrace.core.errors import InputError as InputError
    from isotrace.core.id_settings import IdSettings as IdSettings
    from isotrace.core.match_settings import MatchSettings as MatchSettings
    from isotrace.core.pair_settings import PairSettings as PairSettings
    from isotrace.core.peak_settings import PeakSettings as PeakSettings
    from isotrace.core.protein_settings import ProteinSettings as ProteinSettings
    from isotrace.core.quality_settings import QualitySettings as QualitySettings
    from isotrace.core.run import Run as Run
    from isotrace.core.series_settings import SeriesSettings as SeriesSettings
    from isotrace.core.settings import Settings as Settings
    from isotrace.core.target_settings import TargetSettings as TargetSettings
    from isotrace.core.transfer_settings import TransferSettings as TransferSettings
    from isotrace.detect.features import detect_features as detect_features
    from isotrace.formats.design import read_design as read_design
    from isotrace.formats.identifications import (
        describe_identifications as describe_identifications,
    )
    from isotrace.formats.maldi_spectra import list_spectra as list_spectra
    from isotrace.formats.mzml_writer import write_mzml as write_mzml
    from isotrace.formats.settings_file import load_settings as load_settings
    from isotrace.formats.spectra import describe_spectra as describe_spectra
    from isotrace.formats.spectra import read_run as read_run
    from isotrace.match.ions import match_runs as match_runs
    from isotrace.pipeline.analysis import run_analysis as run_analysis
    from isotrace.pipeline.comparison import compare_file as compare_file
    from isotrace.pipeline.comparison import write_comparison as write_comparison
    from isotrace.pipeline.demo import write_experiment as write_experiment
    from isotrace.pipeline.denoising import denoise_file as denoise_file
    from isotrace.pipeline.denoising import denoise_run as denoise_run
    from isotrace.pipeline.exports import export_results as export_results
    from isotrace.pipeline.figures import figures as figures
    from isotrace.pipeline.figures import save_svg as save_svg
    from isotrace.pipeline.ids.loading import load_identifications as load_identifications
    from isotrace.pipeline.ids.loading import settle_times as settle_times
    from isotrace.pipeline.maldi_demo import write_series as write_series
    from isotrace.pipeline.opening import Results
    from isotrace.pipeline.pairs import pair_file as pair_file
    from isotrace.pipeline.peaks import peaks_of_spectra as peaks_of_spectra
    from isotrace.pipeline.quality_check import check_quality as check_quality
    from isotrace.pipeline.sharing import share_between_runs as share_between_runs
    from isotrace.pipeline.transfer import transfer_in_tables as transfer_in_tables
    from isotrace.pipeline.watch.watching import Pace as Pace
    from isotrace.pipeline.watch.watching import watch_folder as watch_folder
    from isotrace.simulate.identifications import (
        simulate_identifications as simulate_identifications,
    )
    from isotrace.simulate.lcms import LcmsSimulation as LcmsSimulation
    from isotrace.simulate.lcms import simulate_lcms as simulate_lcms
    from isotrace.simulate.maldi import MaldiSimulation as MaldiSimulation
    from isotrace.simulate.maldi import simulate_maldi as simulate_maldi
    from isotrace.stats.agreement import agreement as agreement
    from isotrace.stats.differential import compare_matrix as compare_matrix
    from isotrace.stats.normalisation import normalise as normalise
    from isotrace.stats.proteins import combine_ions as combine_ions
    from isotrace.stats.samples import combine_runs as combine_runs
    from isotrace.viewer.server import serving as serving
    from isotrace.viewer.server import view_results as view_results

_HOMES = {
    "CompareSettings": "core.compare_settings",
    "DenoiseSettings": "core.denoise_settings",
    "DetectSettings": "core.detect_settings",
    "EipeptidiSettings": "core.eipeptidi_settings",
    "IdSettings": "core.id_settings",
    "InputError": "core.errors",
    "LcmsSimulation": "simulate.lcms",
    "MaldiSimulation": "simulate.maldi",
    "MatchSettings": "core.match_settings",
    "Pace": "pipeline.watch.watching",
    "PairSettings": "core.pair_settings",
    "PeakSettings": "core.peak_settings",
    "ProteinSettings": "core.protein_settings",
    "QualitySettings": "core.quality_settings",
    "Run": "core.run",
    "SeriesSettings": "core.series_settings",
    "Settings": "core.settings",
    "TargetSettings": "core.target_settings",
    "TransferSettings": "core.transfer_settings",
    "agreement": "stats.agreement",
    "check_quality": "pipeline.quality_check",
    "combine_ions": "stats.proteins",
    "combine_runs": "stats.samples",
    "compare_file": "pipeline.comparison",
    "compare_matrix": "stats.differential",
    "denoise_file": "pipeline.denoising",
    "denoise_run": "pipeline.denoising",
    "describe_identifications": "formats.identifications",
    "describe_spectra": "formats.spectra",
    "detect_features": "detect.features",
    "export_results": "pipeline.exports",
    "figures": "pipeline.figures",
    "list_spectra": "formats.maldi_spectra",
    "load_identifications": "pipeline.ids.loading",
    "load_settings": "formats.settings_file",
    "match_runs": "match.ions",
    "normalise": "stats.normalisation",
    "pair_file": "pipeline.pairs",
    "peaks_of_spectra": "pipeline.peaks",
    "read_design": "formats.design",
    "read_run": "formats.spectra",
    "run_analysis": "pipeline.analysis",
    "save_svg": "pipeline.figures",
    "serving": "viewer.server",
    "settle_times": "pipeline.ids.loading",
    "share_between_runs": "pipeline.sharing",
    "simulate_identifications": "simulate.identifications",
    "simulate_lcms": "simulate.lcms",
    "simulate_maldi": "simulate.maldi",
    "transfer_in_tables": "pipeline.transfer",
    "view_results": "viewer.server",
    "watch_folder": "pipeline.watch.watching",
    "write_comparison": "pipeline.comparison",
    "write_experiment": "pipeline.demo",
    "write_mzml": "formats.mzml_writer",
    "write_series": "pipeline.maldi_demo",
}
__all__ = list(_HOMES)  # Without `open`, which would hide the built-in one.


def open(folder: "str | PathLike[str]") -> "Results":
    """The tables, manifest and settings that `isotrace run` left in a folder."""
    from isotrace.pipeline.opening import open_results

    return open_results(folder)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'isotrace' has no attribute '{name}'")
    return getattr(import_module(f"isotrace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "open", "__version__"]
