"""From raw MS1 mass spectra to an ion-by-sample table with error rates.

The names here are the public API; every submodule is private. They load on first use, so that
the command line starts quickly. To make a name public, import it below as `name as name`.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isotrace.core.version import __version__ as __version__

if TYPE_CHECKING:
    from os import PathLike

    from isotrace.commands.compare import compare_file as compare_file
    from isotrace.commands.compare import write_comparison as write_comparison
    from isotrace.commands.demo import write_experiment as write_experiment
    from isotrace.commands.demo import write_series as write_series
    from isotrace.commands.export import export_results as export_results
    from isotrace.commands.figures import figures as figures
    from isotrace.commands.figures import save_svg as save_svg
    from isotrace.commands.qc import check_quality as check_quality
    from isotrace.commands.run import run_analysis as run_analysis
    from isotrace.commands.share import share_between_runs as share_between_runs
    from isotrace.commands.transfer import transfer_in_tables as transfer_in_tables
    from isotrace.commands.watch.watching import Pace as Pace
    from isotrace.commands.watch.watching import watch_folder as watch_folder
    from isotrace.core.errors import InputError as InputError
    from isotrace.core.run import Run as Run
    from isotrace.core.settings import CompareSettings as CompareSettings
    from isotrace.core.settings import DenoiseSettings as DenoiseSettings
    from isotrace.core.settings import DetectSettings as DetectSettings
    from isotrace.core.settings import EipeptidiSettings as EipeptidiSettings
    from isotrace.core.settings import IdSettings as IdSettings
    from isotrace.core.settings import MatchSettings as MatchSettings
    from isotrace.core.settings import PairSettings as PairSettings
    from isotrace.core.settings import PeakSettings as PeakSettings
    from isotrace.core.settings import ProteinSettings as ProteinSettings
    from isotrace.core.settings import QualitySettings as QualitySettings
    from isotrace.core.settings import SeriesSettings as SeriesSettings
    from isotrace.core.settings import Settings as Settings
    from isotrace.core.settings import TargetSettings as TargetSettings
    from isotrace.core.settings import TransferSettings as TransferSettings
    from isotrace.detect.lcms.features import detect_features as detect_features
    from isotrace.formats.design import read_design as read_design
    from isotrace.formats.identifications.reading import (
        describe_identifications as describe_identifications,
    )
    from isotrace.formats.settings_file import load_settings as load_settings
    from isotrace.formats.spectra.maldi import list_spectra as list_spectra
    from isotrace.formats.spectra.mzml_writer import write_mzml as write_mzml
    from isotrace.formats.spectra.runs import describe_spectra as describe_spectra
    from isotrace.formats.spectra.runs import read_run as read_run
    from isotrace.match.ions.linking import match_runs as match_runs
    from isotrace.pipeline.identifications.loading import (
        load_identifications as load_identifications,
    )
    from isotrace.pipeline.identifications.times import settle_times as settle_times
    from isotrace.pipeline.lcms.denoising import denoise_file as denoise_file
    from isotrace.pipeline.lcms.denoising import denoise_run as denoise_run
    from isotrace.pipeline.lcms.pairs import pair_file as pair_file
    from isotrace.pipeline.maldi.peaks import peaks_of_spectra as peaks_of_spectra
    from isotrace.pipeline.opening import ResultFolder
    from isotrace.simulate.lcms.experiment import simulate_lcms as simulate_lcms
    from isotrace.simulate.lcms.identifications import (
        simulate_identifications as simulate_identifications,
    )
    from isotrace.simulate.lcms.settings import LcmsSimulation as LcmsSimulation
    from isotrace.simulate.maldi.mixture import MaldiSimulation as MaldiSimulation
    from isotrace.simulate.maldi.series import simulate_maldi as simulate_maldi
    from isotrace.stats.agreement import agreement as agreement
    from isotrace.stats.differential import compare_matrix as compare_matrix
    from isotrace.stats.normalisation import normalise as normalise
    from isotrace.stats.proteins import combine_ions as combine_ions
    from isotrace.stats.samples import combine_runs as combine_runs
    from isotrace.viewer.server import serving as serving
    from isotrace.viewer.server import view_results as view_results

# The imports above are the one table of public names: checkers read them, and so does this.
_HOMES = {
    alias.name: str(statement.module)
    for block in ast.parse(Path(__file__).read_bytes()).body
    if isinstance(block, ast.If)
    for statement in block.body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
    if alias.asname
}
__all__ = sorted(_HOMES)  # Without `open`, which would hide the built-in one.


def open(folder: "str | PathLike[str]") -> "ResultFolder":
    """The tables, manifest and settings that `isotrace run` left in a folder."""
    from isotrace.pipeline.opening import open_results

    return open_results(folder)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'isotrace' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*_HOMES, "open", "__version__"]
