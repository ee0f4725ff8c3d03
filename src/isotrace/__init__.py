"""From raw MS1 mass spectra to an ion-by-sample table with error rates.

The names here are the public API; every submodule is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isotrace.core.version import __version__ as __version__

if TYPE_CHECKING:
    from isotrace.core.denoise_settings import DenoiseSettings as DenoiseSettings
    from isotrace.core.detect_settings import DetectSettings as DetectSettings
    from isotrace.core.errors import InputError as InputError
    from isotrace.core.match_settings import MatchSettings as MatchSettings
    from isotrace.core.peak_settings import PeakSettings as PeakSettings
    from isotrace.core.run import Run as Run
    from isotrace.core.series_settings import SeriesSettings as SeriesSettings
    from isotrace.core.settings import Settings as Settings
    from isotrace.detect.features import detect_features as detect_features
    from isotrace.formats.maldi_spectra import list_spectra as list_spectra
    from isotrace.formats.mzml_writer import write_mzml as write_mzml
    from isotrace.formats.settings_file import load_settings as load_settings
    from isotrace.formats.spectra import describe_spectra as describe_spectra
    from isotrace.formats.spectra import read_run as read_run
    from isotrace.match.ions import match_runs as match_runs
    from isotrace.pipeline.analysis import run_analysis as run_analysis
    from isotrace.pipeline.demo import write_experiment as write_experiment
    from isotrace.pipeline.denoising import denoise_file as denoise_file
    from isotrace.pipeline.denoising import denoise_run as denoise_run
    from isotrace.pipeline.maldi_demo import write_series as write_series
    from isotrace.pipeline.peaks import peaks_of_spectra as peaks_of_spectra
    from isotrace.simulate.lcms import LcmsSimulation as LcmsSimulation
    from isotrace.simulate.lcms import simulate_lcms as simulate_lcms
    from isotrace.simulate.maldi import MaldiSimulation as MaldiSimulation
    from isotrace.simulate.maldi import simulate_maldi as simulate_maldi

_HOMES = {
    "DenoiseSettings": "core.denoise_settings",
    "DetectSettings": "core.detect_settings",
    "InputError": "core.errors",
    "LcmsSimulation": "simulate.lcms",
    "MaldiSimulation": "simulate.maldi",
    "MatchSettings": "core.match_settings",
    "PeakSettings": "core.peak_settings",
    "Run": "core.run",
    "SeriesSettings": "core.series_settings",
    "Settings": "core.settings",
    "denoise_file": "pipeline.denoising",
    "denoise_run": "pipeline.denoising",
    "describe_spectra": "formats.spectra",
    "detect_features": "detect.features",
    "list_spectra": "formats.maldi_spectra",
    "load_settings": "formats.settings_file",
    "match_runs": "match.ions",
    "peaks_of_spectra": "pipeline.peaks",
    "read_run": "formats.spectra",
    "run_analysis": "pipeline.analysis",
    "simulate_lcms": "simulate.lcms",
    "simulate_maldi": "simulate.maldi",
    "write_experiment": "pipeline.demo",
    "write_mzml": "formats.mzml_writer",
    "write_series": "pipeline.maldi_demo",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'isotrace' has no attribute '{name}'")
    return getattr(import_module(f"isotrace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
