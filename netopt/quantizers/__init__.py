"""Quantizers, which encode a vector as bits and decode it again."""

from netopt.core.parts import Kinds
from netopt.quantizers.base import Quantizer, QuantizerSettings
from netopt.quantizers.differential import DifferentialSettings
from netopt.quantizers.dithered import DitherSettings, StochasticSettings
from netopt.quantizers.exact import ExactSettings
from netopt.quantizers.floating import Float16Settings, Float32Settings, NaturalSettings
from netopt.quantizers.python import PythonQuantizerSettings
from netopt.quantizers.rotated import RotatedSettings
from netopt.quantizers.scaled import QsgdSettings, SignSettings
from netopt.quantizers.sparse import RandomKSettings, TopKSettings
from netopt.quantizers.uniform import UniformSettings

QUANTIZERS = Kinds[QuantizerSettings](
    ExactSettings,
    UniformSettings,
    StochasticSettings,
    DitherSettings,
    QsgdSettings,
    SignSettings,
    RotatedSettings,
    TopKSettings,
    RandomKSettings,
    NaturalSettings,
    Float16Settings,
    Float32Settings,
    DifferentialSettings,
    PythonQuantizerSettings,
    default="exact",
)

__all__ = ["QUANTIZERS", "Quantizer", "QuantizerSettings"]
