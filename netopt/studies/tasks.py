"""Running a sweep's trials as Ray tasks."""

from collections.abc import Iterator
from typing import Any

from netopt.core.errors import ScenarioError
from netopt.engines.ray.connection import connect
from netopt.engines.ray.pickling import PickledPayload
from netopt.scenario.loading import Scenario
from netopt.studies.thinning import Thinning
from netopt.studies.trials import Row, SolvedInstance, failed, trial


def _task(scenario: PickledPayload, solved: PickledPayload, thinning: Thinning | None) -> Row:
    return trial(scenario.open(), solved.open(), thinning)


def trials_on_ray(
    scenarios: dict[int, Scenario], solved: SolvedInstance, thinning: Thinning | None
) -> Iterator[tuple[int, Row]]:
    """Each scenario's number and row, as they finish. Ray runs a task again if its worker dies."""
    settings = next(iter(scenarios.values())).run
    connection = connect(
        settings.address, {f for s in scenarios.values() for f in s.code_folders()}
    )
    ray, workers, cpus = (
        connection.ray,
        settings.workers,
        settings.worker_cpus if connection.joined else 1,
    )
    connection.await_free_cpu(cpus)
    task = ray.remote(num_cpus=cpus, scheduling_strategy="SPREAD")(_task)
    stored = ray.put(connection.pickled(solved))
    waiting = list(scenarios)[::-1]
    running: dict[Any, int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                number = waiting.pop()
                try:
                    pickled = connection.pickled(scenarios[number].loaded())
                except ScenarioError as error:
                    yield number, failed(error, "invalid")
                    continue
                running[task.remote(pickled, stored, thinning)] = number
            if not running:
                break
            (done,), _ = ray.wait(list(running))
            try:
                row = ray.get(done)
            except ray.exceptions.RayError as error:
                row = failed(error)
            yield running.pop(done), row
    finally:
        for call in running:
            ray.cancel(call, force=True)
