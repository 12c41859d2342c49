"""Optimization methods, one a file, and their step rules."""

from pkgutil import resolve_name

from netopt.core.parts import Kinds
from netopt.methods.base import CenterProgram, MethodContext, MethodSettings

_REGISTERED = (
    "fusion:FusionSettings",
    "incremental:IncrementalSettings",
    "quasi:QuasiSettings",
    "bundle:BundleSettings",
    "random_projection:RandomProjectionSettings",
    "feasibility:FeasibilityMethodSettings",
    "sampling:SamplingSettings",
    "dual:DualSettings",
    "primal_dual:PrimalDualSettings",
    "mirror:MirrorSettings",
    "interior:InteriorSettings",
    "averaged:AveragedSettings",
    "sharp:SharpSettings",
    "smooth.gradient:GradientSettings",
    "smooth.nesterov:NesterovSettings",
    "smooth.diana:DianaSettings",
    "smooth.ef21:Ef21Settings",
    "smooth.lag:LagSettings",
    "smooth.fedavg:FedAvgSettings",
    "smooth.scaffnew:ScaffnewSettings",
    "smooth.admm:AdmmSettings",
    "smooth.lbfgs:LbfgsSettings",
    "peers.distributed:DistributedSettings",
    "peers.choco:ChocoSettings",
    "peers.tracking:TrackingSettings",
    "peers.nids:NidsSettings",
    "peers.push:PushSettings",
    "user.settings:PythonMethodSettings",
)

METHODS = Kinds[MethodSettings](
    *(resolve_name(f"{__name__}.{name}") for name in _REGISTERED), default="fusion"
)

__all__ = ["METHODS", "CenterProgram", "MethodContext", "MethodSettings"]
