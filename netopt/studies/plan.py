"""Finding the cheapest design whose final answer is on target, and stays there."""

import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netopt.core.errors import collecting_warnings
from netopt.files import run_folder
from netopt.results.folders import store_plan
from netopt.results.result import Plan
from netopt.scenario.loading import Source, errors_naming_file, load
from netopt.simulation.running import Reporter, emit_warnings
from netopt.studies.planning.brief import INSTANCES, Request, brief_for
from netopt.studies.planning.lab import Lab
from netopt.studies.planning.planner import Planner
from netopt.studies.planning.summary import plan_of
from netopt.studies.scheduler import Scheduler
from netopt.studies.sweep_folder import RunCache, plan_cache
from netopt.studies.trials import SETTING_UP

_EXPECTED_TRIALS = 1000  # about what a short search takes


def plan(
    scenario: Source,
    gap: float | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    relative_gap: float | None = None,
    error: float | None = None,
    cost: str | None = None,
    search: str = "links",
    seconds: float | None = None,
    share: float | str | None = None,
    instances: int = INSTANCES,
    out: str | os.PathLike[str] | None = None,
) -> Plan:
    """Search for the design of least `cost` whose final answer is on target, and stays there.

    The target is a `gap` (a number, or a share of the optimum such as "0.1%"), a `relative_gap`, or
    an `error` in the problem's units. By default it is that of the scenario's [run].

    The cost is "bits", "lifetime", or another total of a modelled network, such as "joules" or
    "simulated_seconds". By default it is "bits"; but with `error` or `search="all"` it is the
    lifetime if there are batteries, and else the joules if those are modelled.

    `search="links"` keeps the method, and tunes the links' precision and the step. "all" also
    searches methods, scaling, quantizers and the network's settings, for at most about `seconds`.
    The design is confirmed on other `instances`, of which a `share` such as "90%" can be demanded.

    With `out`, the plan is written to that new folder, and a search that was interrupted there
    resumes. A long search uses all cores, or as many as the environment variable NETOPT_CORES
    allows.
    """
    request = Request(gap, relative_gap, error, cost, search, seconds, share, instances)
    folder = None if out is None else Path(out)
    if folder is not None:
        run_folder.check_unused(folder)
    with errors_naming_file(scenario), plan_cache(folder) as cache:
        found = make_plan(scenario, request, overrides or {}, Reporter(), cache)
        found = found if folder is None else store_plan(found, folder)
    emit_warnings(found.warnings)
    return found


def make_plan(
    source: Source,
    request: Request,
    overrides: Mapping[str, Any],
    reporter: Reporter,
    cache: RunCache,
) -> Plan:
    started = time.time()
    with collecting_warnings() as warned:
        reporter.stage(SETTING_UP)
        brief = brief_for(load(source, overrides), request)
    with Scheduler(reporter, _EXPECTED_TRIALS) as scheduler:
        lab = Lab(scheduler, cache, reporter, brief.target, brief.seconds or math.inf, started)
        return plan_of(brief, Planner(brief, lab).findings(), warned)
