"""The lines of a run's summary on its error in the user's units, and on the data it tracked."""

from netopt.core.errors import count_of
from netopt.results.data import RunData, run_context, run_setting, run_unit
from netopt.results.units import error_text, figure_text, metric_text, time_text


def error_facts(result: RunData) -> dict[str, str | None]:
    if result.error is None:
        return {}
    if (estimate := run_context(result).estimate) is None:  # stored by an earlier release
        return {"error": f"{result.error:.3g}, {result.error_kind}"}

    def text(error: float | None, rest: str) -> str | None:
        return None if error is None else f"{error_text(error, run_unit(result))}{rest}"

    whose = "true" if estimate.has_truth else "optimal"
    kind = f", the {estimate.measure} from the {whose} {estimate.name}"
    if result.updates is not None:
        skipped = run_setting(result, "warm_up")
        kind += "; root mean square over the updates"
        kind += f" after the first {skipped:,}" if skipped else ""
    facts = {"error": text(result.error, kind), "largest error": text(result.largest_error, "")}
    if not estimate.has_truth:
        return facts
    return facts | {
        "from optimum": text(result.error_from_optimum, ", due to the network and the method"),
        "optimum's error": text(result.error_of_optimum, ", due to the readings and the model"),
    }


def update_facts(result: RunData) -> dict[str, str | None]:
    if result.updates is None:
        return {}
    times, rounds = result.trace["time"], run_setting(result, "rounds_per_update") or 1
    span = f" over {time_text(times[-1] - times[0])} of data" if result.updates > 1 else ""
    costs = [count_of(rounds, "round")]
    if result.bits_per_update is not None:
        costs.append(f"{figure_text(result.bits_per_update)} bits")
    if result.joules_per_update is not None:
        costs.append(metric_text(result.joules_per_update, "J"))
    if result.seconds_per_update:
        costs.append(time_text(result.seconds_per_update))
    return {"updates": f"{result.updates:,}{span}", "each update": ", ".join(costs)}
