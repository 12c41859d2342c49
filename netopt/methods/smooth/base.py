"""What the methods for smooth sums share: their checks, their downlink and their default steps."""

from typing import ClassVar

from netopt.core.arrays import Vector
from netopt.core.errors import ScenarioError
from netopt.methods.base import CenterProgram, MethodContext, MethodSettings
from netopt.methods.steps import StepSettings
from netopt.methods.steps.schedules import ConstantSettings, DiminishingSettings
from netopt.quantizers import QuantizerSettings
from netopt.quantizers.changes import Changes, of_changes

_STEADY_ROUNDS = 100  # with minibatches, before the default step shrinks much


class SmoothSettings(MethodSettings):
    """The base of the methods for sums of smooth functions."""

    proximal: ClassVar[bool] = True

    def build(self, context: MethodContext) -> CenterProgram:
        self.require_sum(context)
        self.require_plain_step(context)
        return self.complete(context)

    def complete(self, context: MethodContext) -> CenterProgram:
        raise NotImplementedError

    def downlink_for(self, given: QuantizerSettings, start: Vector) -> QuantizerSettings:
        return of_changes(given, start)

    def refuse_feedback(self, context: MethodContext) -> None:
        if context.uplink.feedback:
            raise ScenarioError(
                f'repeats what the nodes of "{self.kind}" do themselves. Remove it.',
                "uplink.feedback",
            )

    def refuse_tables(self, context: MethodContext, step: bool) -> None:
        """Refuse errors in a direction, which it does not step along, and with `step` a [step]."""
        if context.noise.subgradient:
            raise ScenarioError(
                f'does not apply to the method "{self.kind}". Remove it.', "noise.subgradient"
            )
        if step and context.step.kind != "auto":
            raise ScenarioError(f'does not apply to the method "{self.kind}". Remove it.', "step")


def require_smooth(method: MethodSettings, context: MethodContext) -> None:
    """Refuse a problem that is not smooth. The user's own functions are taken to be."""
    if context.problem.form != "unknown" and not context.constants.known:
        raise method.unsupported(
            "smooth functions, as of the squared, Huber or logistic loss",
            'Use "fusion" or "bundle".',
        )
    if context.noise.epsilon:
        raise ScenarioError(
            f'makes gradients rough, and "{method.kind}" needs smooth ones. Remove it.',
            "noise.epsilon",
        )


def require_constants(method: MethodSettings, context: MethodContext, keys: str) -> None:
    """Refuse a problem without the constants that the defaults for these `keys` are made from."""
    if not context.constants.known:
        own = context.problem.form == "unknown"
        raise method.unsupported(
            "the constants of a smooth problem for its defaults",
            f"Give {keys}, or " + ("problem.smoothness." if own else 'use "fusion".'),
        )


def default_step(context: MethodContext, size: float) -> StepSettings:
    """A step of this size, less what a coarse downlink calls for. It shrinks with minibatches,
    whose noise a constant step would never average out."""
    if isinstance(context.downlink, Changes):
        size *= 1 - context.downlink.inner.contraction(len(context.start))
    if context.batch:
        return DiminishingSettings(size=size, decay=1 / _STEADY_ROUNDS, power=0.5)
    return ConstantSettings(size=size)
