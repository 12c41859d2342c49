"""Optimization problems, with one family in each module."""

from netopt.core.parts import Kinds
from netopt.problems.assignment import AssignmentSettings
from netopt.problems.base import Functions, Problem, ProblemSettings, Sites, Structure
from netopt.problems.binary import BinarySettings
from netopt.problems.classic import ClassicSettings
from netopt.problems.deconvolution import DeconvolutionSettings
from netopt.problems.estimate import EstimateSettings
from netopt.problems.feasibility import FeasibilitySettings
from netopt.problems.fractional import FractionalSettings
from netopt.problems.linear_fractional import LinearFractionalSettings
from netopt.problems.max_affine import MaxAffineSettings
from netopt.problems.max_quadratic import MaxQuadraticSettings
from netopt.problems.nuclear import NuclearSettings
from netopt.problems.python import PythonSettings
from netopt.problems.regression import RegressionSettings
from netopt.problems.robust import RobustSettings
from netopt.problems.sensing.bearings import BearingsSettings
from netopt.problems.sensing.field_settings import FieldSettings
from netopt.problems.sensing.ranges import RangesSettings, SignalStrengthSettings
from netopt.problems.utility import UtilitySettings

PROBLEMS = Kinds[ProblemSettings](
    AssignmentSettings,
    EstimateSettings,
    RegressionSettings,
    MaxAffineSettings,
    FieldSettings,
    RangesSettings,
    SignalStrengthSettings,
    BearingsSettings,
    LinearFractionalSettings,
    FractionalSettings,
    MaxQuadraticSettings,
    ClassicSettings,
    UtilitySettings,
    BinarySettings,
    FeasibilitySettings,
    DeconvolutionSettings,
    RobustSettings,
    NuclearSettings,
    PythonSettings,
)

__all__ = ["PROBLEMS", "Functions", "Problem", "ProblemSettings", "Sites", "Structure"]
