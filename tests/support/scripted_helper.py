"""A helper for tests. It compiles no loop, and misbehaves in runs of certain lengths."""

import os
import threading
import warnings
from pathlib import Path

from netopt.jit import interpreted
from netopt.studies import helper, scheduler, trials

WARNS, RAISES, DIES, HANGS = 11, 12, 13, 14  # values of run.rounds


def main():
    trial = trials.trial

    def scripted(scenario, *rest):
        rounds = scenario.run.rounds
        if rounds == WARNS:
            warnings.warn("from a helper", RuntimeWarning, stacklevel=1)
        if rounds == RAISES:
            raise MemoryError
        if rounds == DIES:
            os._exit(1)
        if rounds == HANGS:
            Path("hanging.draft").write_text(str(os.getpid()))
            Path("hanging.draft").rename("hanging")
            threading.Event().wait(120)
        return trial(scenario, *rest)

    trials.trial = scripted
    with interpreted():
        helper.main()


def employ(patch, answers):
    """Start one helper at once, and hold the caller's first trial until it has been asked for so
    many. Returns a list that fills with its rows, with None for each that it did not give."""
    rows, enough, ask, trial = [], threading.Event(), helper.Helper.trial, trials.trial

    def recorded(*given):
        row = None
        try:
            return (row := ask(*given))
        finally:
            rows.append(row)
            if len(rows) >= answers:
                enough.set()

    def held_back(*given):
        assert enough.wait(120)
        return trial(*given)

    patch(helper, "MAIN", f"{__name__}:main")
    patch(helper.Helper, "trial", recorded)
    patch(trials, "trial", held_back)
    patch(scheduler, "usable_cores", lambda: 2)
    patch(scheduler.Scheduler, "_helpers_wanted", lambda _: 1)
    return rows
