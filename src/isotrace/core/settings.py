"""The settings of a whole analysis.

Each section has a module of its own. Kernels import only theirs, so a change to another section
does not compile them anew.
"""

from isotrace.core.compare_settings import CompareSettings
from isotrace.core.denoise_settings import DenoiseSettings
from isotrace.core.detect_settings import DetectSettings
from isotrace.core.eipeptidi_settings import EipeptidiSettings
from isotrace.core.id_settings import IdSettings
from isotrace.core.match_settings import MatchSettings
from isotrace.core.pair_settings import PairSettings
from isotrace.core.peak_settings import PeakSettings
from isotrace.core.protein_settings import ProteinSettings
from isotrace.core.quality_settings import QualitySettings
from isotrace.core.section import Section
from isotrace.core.series_settings import SeriesSettings
from isotrace.core.target_settings import TargetSettings
from isotrace.core.transfer_settings import TransferSettings


class Settings(Section):
    """The settings of a whole analysis, as `settings.toml` holds them."""

    denoise: DenoiseSettings = DenoiseSettings()
    detect: DetectSettings = DetectSettings()
    peaks: PeakSettings = PeakSettings()
    series: SeriesSettings = SeriesSettings()
    quality: QualitySettings = QualitySettings()
    pairs: PairSettings = PairSettings()
    ids: IdSettings = IdSettings()
    match: MatchSettings = MatchSettings()
    transfer: TransferSettings = TransferSettings()
    eipeptidi: EipeptidiSettings = EipeptidiSettings()
    compare: CompareSettings = CompareSettings()
    proteins: ProteinSettings = ProteinSettings()
    targets: TargetSettings = TargetSettings()
