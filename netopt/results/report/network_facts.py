"""The lines of a run's summary on its modelled network: messages, time, energy and lifetime."""

from netopt.core.errors import count_of, percent
from netopt.results.data import RunData, run_context, run_setting
from netopt.results.states import has_radio, joules_by_state
from netopt.results.units import days_text, metric_text, share_text, time_text


def network_facts(result: RunData) -> dict[str, str | None]:
    if result.messages is None:
        return {}
    facts: dict[str, str | None] = {
        "header bits": f"{result.header_bits:,}" if result.header_bits else None,
        "messages": f"{result.messages:,} on all hops; {result.retries:,} retries, "
        f"{result.losses:,} transmissions lost, {result.missing:,} replies missing",
        **(_air_facts(result) if has_radio(result) else {}),
        "empty rounds": f"{result.empty_rounds:,}" if result.empty_rounds else None,
    }
    if result.staleness is not None:
        facts["staleness"] = f"{result.mean_staleness:.3g} sub-steps, at most {result.staleness:,}"
    if result.simulated_seconds is not None:
        facts["network time"] = time_text(result.simulated_seconds)
    return facts | {
        "round time": _round_text(result),
        "energy": _energy_text(result),
        "by state": _states_text(result) if has_radio(result) and result.joules else None,
        "drains first": None if result.drains_first is None else f"node {result.drains_first}",
        "lifetime": _lifetime_text(result),
        "left out": "; ".join(result.left_out) or None,
    }


def _period(result: RunData) -> float | None:
    estimate = run_context(result).estimate
    period: float | None = estimate.period if estimate else run_setting(result, "period")
    return period


def _air_facts(result: RunData) -> dict[str, str | None]:
    load, seconds = result.channel_load or 0.0, result.simulated_seconds or 0.0
    text, most = f"{percent(load)} of the time", load
    busy = result.trace["simulated_seconds"][0] + result.rounds * (result.mean_round_seconds or 0)
    if _period(result) and busy:
        most = load * seconds / busy
        text += f", and {percent(most)} within rounds"
    return {
        "frames": f"{result.transmissions:,} sent, and "
        f"{count_of(result.acknowledgements or 0, 'acknowledgement')}; "
        f"{count_of(result.collisions or 0, 'collision')}, "
        f"{count_of(result.access_failures or 0, 'access failure')}",
        "channel load": text + "; frames that overlap each count" * (most > 1),
    }


def _round_text(result: RunData) -> str | None:
    if result.mean_round_seconds is None or not result.rounds:
        return None
    mean, longest = map(time_text, (result.mean_round_seconds, result.longest_round_seconds or 0))
    text = mean if mean == longest else f"{mean} on average, at most {longest}"
    if (period := _period(result)) is None:
        return f"{text}; rounds run back to back"
    late = f", which {count_of(result.late_rounds, 'round')} overran" if result.late_rounds else ""
    return f"{text}; the period is {time_text(period)}{late}"


def _energy_text(result: RunData) -> str | None:
    if result.joules is None or result.peak_joules is None:
        return None
    total, peak = (metric_text(joules, "J") for joules in (result.joules, result.peak_joules))
    text = f"{total}; at most {peak} at one node"
    if has_radio(result) and result.simulated_seconds and not result.drained:
        text += f", or {metric_text(result.peak_joules / result.simulated_seconds, 'W')} on average"
    return text


def _states_text(result: RunData) -> str:
    totals = {state: float(joules.sum()) for state, joules in joules_by_state(result).items()}
    return ", ".join(
        f"{state} {metric_text(joules, 'J')} ({share_text(joules / sum(totals.values()))})"
        for state, joules in totals.items()
    )


def _lifetime_text(result: RunData) -> str | None:
    if result.lifetime is None:
        lacks = has_radio(result) and result.drained is None
        return "needs a battery: give radio.battery_mah or radio.battery" if lacks else None
    each = run_setting(result, "rounds_per_update") or 1
    rounds = count_of(
        round(result.lifetime / each), "round" if result.updates is None else "update"
    )
    state = f"; {result.drained:,} drained in all" if result.drained else ", at its rate so far"
    if result.lifetime_seconds is None:
        return f"{rounds}{state}; for days, give run.period"
    text = f"{days_text(result.lifetime_seconds)} or {rounds}{state}"
    if _period(result):
        return text
    advice = " (run.period spaces them out)" * (result.staleness is None)  # unless asynchronous
    return f"{text}, with rounds back to back{advice}"
