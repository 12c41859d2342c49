"""Sharing a study's trials between this process and its helpers.

This process begins at once, and takes the tasks in order. Helpers start only when enough work
remains. Each has a thread here, which takes tasks for it and stores their rows as they arrive.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, Self

from netopt.core.resources import free_memory, usable_cores, used_memory
from netopt.scenario.loading import Scenario
from netopt.simulation.running import Reporter
from netopt.studies.helper import Helper, Pickled, Software, own_software, pickled
from netopt.studies.thinning import Thinning
from netopt.studies.trials import SETTING_UP, Row, set_up

Trials = Generator[Scenario, Row, None]
"""Yields the scenarios of trials that must follow one another, and is sent the row of each."""

SECONDS_PER_HELPER = 2.0  # of remaining work; a helper takes about half of that to start
_LONG_TRIAL, _POLL_SECONDS = 1.0, 0.05
_TRIALS_TIMED = 50
_SWITCH_SECONDS = 2e-4


class Held(Protocol):
    """What trials are run on: a sweep's instance, or all of a plan's."""

    def trial(self, scenario: Scenario, thinning: Thinning | None = None) -> Row: ...


@dataclass(eq=False, slots=True)
class Task:
    """Trials on one instance. The code of `trials` may run in any thread, but in one at a time."""

    instance: str
    trials: Trials
    portable: bool
    """Whether a helper may do it."""
    taken: bool = False
    scenario: Scenario | None = None
    """That of the trial under way."""


class _Queue:
    """The tasks of one call of `Scheduler.run`."""

    def __init__(self, tasks: Sequence[Task], until: Callable[[], bool]) -> None:
        self.until = until
        self.in_order = deque(tasks)
        self.unfinished = len(tasks)
        self.error: BaseException | None = None
        self.stopped = False
        self.portable: dict[str, deque[Task]] = {}
        for task in tasks:
            if task.portable:
                self.portable.setdefault(task.instance, deque()).append(task)
        self.waiting = sum(map(len, self.portable.values()))
        """The number of tasks that a helper could take."""
        self.unclaimed = list(self.portable)

    @property
    def is_over(self) -> bool:
        return self.stopped or not self.unfinished

    def next_in_order(self) -> Task | None:
        while self.in_order and not self.is_over:
            task = self.in_order.popleft()
            if not task.taken:
                return self._take(task)
        return None

    def next_for_helper(self, held: str | None, callers: str | None, known: bool) -> Task | None:
        """A task that needs the least setting up: on the instance that the helper holds, else on
        one that nobody holds, else on the caller's once that is `known`, else on any other."""
        while self.waiting and not self.is_over:
            if held not in self.portable:
                if self.unclaimed and self.unclaimed[-1] != callers:
                    held = self.unclaimed.pop()
                    continue
                others = (key for key in self.portable if known or key != callers)
                if (held := next(others, None)) is None:
                    return None
            return self._take(self.portable[held][0])
        return None

    def _take(self, task: Task) -> Task:
        task.taken = True
        if task.portable:
            self.waiting -= 1
            self.portable[task.instance].remove(task)  # which is the first
            if not self.portable[task.instance]:
                del self.portable[task.instance]
        return task

    def give_back(self, task: Task) -> None:
        """Leave a task that a helper could not do to the caller, as its next."""
        task.portable = task.taken = False
        self.in_order.appendleft(task)

    def advance(self, task: Task, row: Row | None) -> Scenario | None:
        """Hand a task the row of its trial, if it has had one, and return its next trial."""
        if self.stopped:
            return None
        if row is None and task.scenario is not None:
            return task.scenario
        try:
            task.scenario = next(task.trials) if row is None else task.trials.send(row)
        except StopIteration:
            task.scenario, self.stopped = None, self.until()
            self.unfinished -= 1
        except BaseException as error:
            task.scenario, self.stopped, self.error = None, True, error
        return task.scenario


class Scheduler:
    """Does tasks on all usable cores. Its helpers live until its block ends.

    `expected` is a guess at the trials that remain, for a study that gives its tasks bit by bit.
    With `thinning`, rows hold traces.
    """

    def __init__(
        self, reporter: Reporter, expected: int = 0, thinning: Thinning | None = None
    ) -> None:
        self.reporter, self.expected, self.thinning = reporter, expected, thinning
        self.most_helpers = usable_cores() - 1
        self.helpers: list[Helper] = []
        self.threads: list[threading.Thread] = []
        self.changed = threading.Condition()
        self.closed = threading.Event()
        self.queue = _Queue([], bool)
        self.instance: str | None = None
        self.held: Held | None = None
        self.known: Pickled | None = None
        self.durations = deque([0.0], maxlen=_TRIALS_TIMED)
        self.started: float | None = None
        self.switch_seconds = sys.getswitchinterval()
        self.starter: threading.Thread | None = None

    def __enter__(self) -> Self:
        if self.most_helpers:
            software = own_software()  # in this thread, before a trial limits BLAS for a while
            self.starter = threading.Thread(target=self._start, args=(software,), daemon=True)
            self.starter.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self.changed:
            self.closed.set()
            self.changed.notify_all()
        if self.starter is not None:
            self.starter.join()
        for helper in self.helpers:
            helper.kill()
        for thread in self.threads:
            thread.join()
        if self.helpers:
            sys.setswitchinterval(self.switch_seconds)

    def hold(self, instance: str, held: Held, portable: bool) -> None:
        """Make this the instance that this process works on."""
        # Pickled now, since a trial under way writes to the instance's working arrays.
        known = pickled(held) if self.most_helpers and portable else None
        with self.changed:
            self.instance, self.held, self.known = instance, held, known
            self.changed.notify_all()

    def run(self, tasks: Sequence[Task], until: Callable[[], bool] = bool) -> None:
        """Do all tasks, or abandon the rest when one has ended and `until` holds."""
        queue = _Queue(tasks, until)
        try:
            with self.changed:
                self.queue = queue
                task = self._take(queue)  # before any helper can
                self.changed.notify_all()
            while task is not None:
                row = None
                while (scenario := self._advance(queue, task, row)) is not None:
                    row = self._trial(scenario, task.instance, task.instance in queue.portable)
                task = self._take(queue)
        finally:
            with self.changed:
                queue.stopped = True
        if queue.error is not None:
            raise queue.error

    def _take(self, queue: _Queue) -> Task | None:
        with self.changed:
            while (task := queue.next_in_order()) is None and not queue.is_over:
                self.changed.wait(_POLL_SECONDS)
            if task is not None and task.instance != self.instance:
                self.instance, self.held, self.known = task.instance, None, None
            return task

    def _advance(self, queue: _Queue, task: Task, row: Row | None) -> Scenario | None:
        with self.changed:
            scenario = queue.advance(task, row)
            if queue.is_over:
                self.changed.notify_all()
            return scenario

    def _trial(self, scenario: Scenario, instance: str, shared: bool) -> Row:
        self.started = started = time.monotonic()
        if (held := self.held) is None:
            self.reporter.stage(SETTING_UP)
            self.hold(instance, held := set_up(scenario), shared)
        row = held.trial(scenario, self.thinning)
        self.durations.append(time.monotonic() - started)
        self.started = None
        return row

    def _helpers_wanted(self) -> int:
        started, waiting = self.started, self.queue.waiting
        running = 0.0 if started is None else time.monotonic() - started
        durations = sorted(self.durations.copy())[:-1]  # the longest has often loaded code
        each = max(sum(durations) / max(len(durations), 1), running * (running > _LONG_TRIAL))
        remaining = each * max(waiting, self.expected)
        return min(self.most_helpers, waiting, int(remaining / SECONDS_PER_HELPER))

    def _start(self, software: Software) -> None:
        """Start helpers whenever the remaining work calls for more."""
        needed = 0
        with suppress(OSError, RuntimeError):  # the system allows no more processes or threads
            while len(self.helpers) < self.most_helpers and not self.closed.wait(_POLL_SECONDS):
                if (wanted := self._helpers_wanted()) <= len(self.helpers):
                    continue
                # A helper grows about as large as this process. Half of the memory is left free.
                needed = max(needed, used_memory())
                for _ in range(len(self.helpers), min(wanted, free_memory() // (2 * needed))):
                    self.helpers.append(helper := Helper(software))
                    # A helper is idle while its thread waits for the GIL, by default for 5 ms.
                    sys.setswitchinterval(min(self.switch_seconds, _SWITCH_SECONDS))
                    thread = threading.Thread(target=self._supply, args=(helper,), daemon=True)
                    thread.start()
                    self.threads.append(thread)

    def _supply(self, helper: Helper) -> None:
        """Keep a helper busy, until it dies or the study ends."""
        with suppress(Exception):
            ready = helper.is_ready()
            while ready and (taken := self._take_for(helper)):
                self._delegate(helper, *taken)
        helper.close()

    def _take_for(self, helper: Helper) -> tuple[_Queue, Task] | None:
        with self.changed:
            while not self.closed.is_set():
                known = self.known is not None
                if task := self.queue.next_for_helper(helper.instance, self.instance, known):
                    return self.queue, task
                self.changed.wait()
        return None

    def _delegate(self, helper: Helper, queue: _Queue, task: Task) -> None:
        row = None
        try:
            while (scenario := self._advance(queue, task, row)) is not None:
                with self.changed:
                    known = self.known if task.instance == self.instance else None
                if (row := helper.trial(scenario, task.instance, known, self.thinning)) is None:
                    break
        finally:
            if task.scenario is not None:
                with self.changed:
                    queue.give_back(task)
                    self.changed.notify_all()
