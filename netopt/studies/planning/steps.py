"""The step rules and answers that a plan tries."""

from collections.abc import Iterator
from typing import Any

from netopt.methods.steps import StepSettings
from netopt.methods.steps.auto import AutoSettings
from netopt.methods.steps.schedules import ConstantSettings, DiminishingSettings, GeometricSettings
from netopt.scenario.loading import Scenario
from netopt.studies.planning.design import changed
from netopt.studies.planning.lab import Case, Lab

_PROBE_ROUNDS = 100


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _with_answers(design: Scenario, step: StepSettings) -> list[Scenario]:
    answers = (design.method.answer,) if design.problem.tracks else (None, "average")
    return [changed(design, {"step": step, "method.answer": answer}) for answer in answers]


def all_steps(lab: Lab, design: Scenario) -> list[Scenario]:
    """The design with its own step, with `auto`, and with schedules around the sizes they take."""
    designs = [design, *_with_answers(design, design.step), *_with_answers(design, AutoSettings())]
    if not lab.prepared(changed(design, {"step": ConstantSettings(size=1.0)})):
        return designs
    longest = _longest_step(lab, design)
    smooth = design.method.proximal  # whose default step is safe, and often too short
    for power in range(-3 if smooth else -8, 5):
        size = _rounded(longest * 2.0**power)
        if smooth or design.problem.tracks:  # a step that shrinks would fall behind the data
            designs.append(changed(design, {"step": ConstantSettings(size=size)}))
        elif power % 2 == 0:
            designs += _with_answers(design, ConstantSettings(size=size))
            schedules: list[StepSettings] = [
                *(DiminishingSettings(size=size, decay=decay) for decay in (1.0, 0.1)),
                *(GeometricSettings(size=size, ratio=ratio) for ratio in (0.8, 0.95, 0.99)),
            ]
            designs += [_with_answers(design, step)[0] for step in schedules if power >= -2]
    return designs


def _longest_step(lab: Lab, design: Scenario) -> float:
    automatic = changed(design, {"step": AutoSettings()})
    probe = automatic if lab.prepared(automatic) else design
    rounds = min(design.run.rounds, _PROBE_ROUNDS * design.run.rounds_per_update)
    (row,) = lab.run([(changed(probe, {"run.rounds": rounds, "run.warm_up": 0}), Case(), None)])
    return float(row.get("longest_step") or 1.0)


def nearby_steps(design: Scenario) -> Iterator[Scenario]:
    step: Any = design.step
    yield from _with_answers(design, step)
    yield changed(design, {"step": AutoSettings()})
    if step.kind not in ("constant", "diminishing", "geometric"):
        return
    for factor in (1 / 2, 0.7, 1.4, 2):
        yield changed(design, {"step.size": _rounded(step.size * factor)})
    # A schedule's speed is also tried together with its size, as each makes up for the other.
    for speed, factor in ((1 / 2, 1), (0.7, 1), (1.4, 1), (2, 1), (1 / 2, 1 / 2), (2, 2)):
        size = {"step.size": _rounded(step.size * factor)}
        if step.kind == "diminishing":
            yield changed(design, size | {"step.decay": _rounded(step.decay * speed)})
        elif step.kind == "geometric" and (fall := _rounded((1 - step.ratio) * speed)) < 1:
            yield changed(design, size | {"step.ratio": round(1 - fall, 12)})
