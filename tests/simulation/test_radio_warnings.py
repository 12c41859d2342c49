"""The lifetime and the warnings of a run over radios."""

import pytest
from helpers import refusal
from radios import line, sending, star

import netopt
from netopt.simulation.radio_diagnosis import HEADLINES

LATE, CONTENDED, FADED, IDLE = HEADLINES


def warned(result):
    return {w.partition(":")[0]: w for w in result.warnings if w.startswith(HEADLINES)}


def whitened(scenario):
    return scenario | {"problem": scenario["problem"] | {"scaling": "whiten"}}


@pytest.mark.parametrize(
    ("kind", "advice"),
    [
        ("802.15.4", "about 41 m. network.radius = 31 takes fewer."),
        ("lora", "about 545 m. network.radius = 60 links every node to the center."),
    ],
)
def test_the_default_radius_is_questioned_if_the_radio_reaches_much_further(kind, advice, tmp_path):
    def advised(spacing, **keys):
        path = tmp_path / f"motes{spacing}.csv"
        path.write_text("id,x,y\n" + "".join(f"m{k},{k * spacing},0\n" for k in range(7)))
        network = {"kind": "geometric", "path": path, "center": "m0"} | keys
        result = netopt.run(sending(8, star(6), {"kind": kind}, 1) | {"network": network})
        return [text for text in result.warnings if text.startswith("Routes have")]

    (warning,) = advised(10)
    assert "up to 6 hops" in warning and warning.endswith(advice)
    assert not advised(10, radius=10)
    assert not advised(300 if kind == "lora" else 25)


def test_a_lifetime_counts_the_set_up_once():
    """Without backoffs the rounds cost the same, but for a gap after the set-up's last frame."""
    radio = {"listen": "round", "min_exponent": 0, "battery": 0.05}
    short = netopt.run(scenario := whitened(sending(40, star(1), radio, 10, period=2)))
    set_up, start = short.trace["joules", "simulated_seconds"].row(0)
    assert set_up > short.joules / 2
    assert short.lifetime == pytest.approx((0.05 - set_up) / ((short.joules - set_up) / 10))
    assert short.lifetime_days == pytest.approx((start + 2 * short.lifetime) / 86_400)
    whole = netopt.run(scenario, {"run.rounds": 1000, "run.stop_drained": 1})
    assert whole.status == "drained"
    assert short.lifetime_seconds == pytest.approx(whole.lifetime_seconds, rel=0.02)


def test_the_node_that_spent_most_on_the_set_up_need_not_drain_first():
    """Node 1 relays the set-up. Then node 3 spends most, as it listens where others receive."""
    radio = {"send_ma": 80, "receive_ma": 1, "listen_ma": 20, "battery": 100, "spread": 0.02}
    scenario = sending(20, line(3), radio, 5, method={"kind": "distributed"})
    result = netopt.run(whitened(scenario) | {"downlink": {"kind": "exact"}})
    assert result.by_node.filter(joules=result.peak_joules)["node"].item() != "3"
    assert result.drains_first == "3"


@pytest.mark.parametrize(
    "scenario",
    [
        sending(20, line(3), {"listen": "round"}, period=60),
        sending(20, star(3), {}),
        sending(20, star(12), {"spread": 1, "listen": "round"}, period=60),
        sending(20, star(12), {"spread": 1}, nodes={"sample": 3}),
        sending(20, line(4), {}, nodes={"failures": [{"node": 1, "after": 1}]}),
        sending(20, line(4), {}, method={"kind": "incremental", "via": "token"}),
        sending(20, star(2), {"min_exponent": 4}, period=0.02),  # too busy for sleep to pay
    ],
)
def test_a_healthy_run_gives_no_warning(scenario):
    assert warned(netopt.run(scenario)) == {}


def test_rounds_that_overrun_are_counted():
    free = netopt.run(sending(20, star(2), {}, 20)).trace["simulated_seconds"].diff().drop_nulls()
    result = netopt.run(sending(20, star(2), {}, 20, period=free.median()))
    lengths = result.trace["simulated_seconds"].diff().drop_nulls()
    late = (lengths > free.median() + 1e-6).sum()
    assert 0 < late < 20
    warning = warned(result)[LATE]
    assert f"{late} of 20 rounds" in warning
    assert f"the longest {1000 * lengths.max():.3g} ms" in warning
    spread = netopt.run(sending(20, star(2), {"spread": 5}, period=1))
    assert "shorten radio.spread" in warned(spread)[LATE]


def test_the_first_order_model_reports_late_rounds_too():
    scenario = sending(20, star(2), {}, 3, period=1, links={"latency": 1})
    del scenario["radio"]
    assert (
        "3 of 3 rounds took longer than 1 s, the longest 2 s" in warned(netopt.run(scenario))[LATE]
    )


def test_contention_is_named_with_remedies_that_work():
    result = netopt.run(scenario := sending(100, star(15), {}, 3))
    warning = warned(result)[CONTENDED]
    assert f"{100 * result.missing / 45:.3g}% went missing" in warning
    assert f"{result.collisions} collisions and {result.access_failures} access failures" in warning
    assert not any(word in warning for word in ("summing", "fragments", "broadcast"))
    for key, value in {"radio.spread": 1, "radio.retries": "unlimited"}.items():
        assert key in warning
        assert warned(netopt.run(scenario, {key: value})) == {}


def test_summing_is_advised_only_where_it_can_be_set():
    scenario = sending(240, {"kind": "grid", "nodes": 15}, {"retries": 0}, 2)
    warning = warned(netopt.run(scenario))[CONTENDED]
    assert "links.summing" in warning
    assert "fewer fragments" in warning
    peers = scenario | {"method": {"kind": "distributed"}, "downlink": {"kind": "exact"}}
    warning = warned(netopt.run(peers))[CONTENDED]
    assert "radio.broadcast = false" in warning
    assert not any(key in warning for key in ("links.summing", "radio.retries"))


def test_queries_lost_on_weak_links_are_not_blamed_on_contention():
    scenario = sending(20, star(1), {"retries": "unlimited"}, 30, links={"delivery": 0.5})
    (warning,) = warned(netopt.run(scenario)).values()
    assert warning.startswith(FADED)
    assert warning.endswith("Try radio.broadcast = false, as nobody repeats a lost broadcast.")
    assert netopt.run(scenario, {"radio.broadcast": False}).missing == 0


def test_contention_is_found_among_sampled_nodes():
    result = netopt.run(sending(100, star(20), {}, 3, nodes={"sample": 15}))
    assert "with those of absent nodes" in warned(result)[CONTENDED]


def test_idle_listening_is_named():
    scenario = sending(20, star(2), {}, 3, period=60)
    assert 'radio.listen = "round"' in warned(always := netopt.run(scenario))[IDLE]
    assert netopt.run(scenario, {"radio.listen": "round"}).joules < always.joules / 100


def test_steps_and_budgets_have_the_radios_totals():
    scenario = sending(20, star(2), {}, 50, period=1)
    with netopt.Simulation(scenario, {"run.budget": {"acknowledgements": 9}}) as simulation:
        *_, last = simulation
    result = simulation.result()
    assert result.status == "budget_spent"
    assert 6 <= last.totals["acknowledgements"] == result.acknowledgements <= 9
    assert last.totals["channel_load"] == result.channel_load
    del scenario["radio"], scenario["run"]["period"]
    error = refusal(scenario | {"links": {"latency": 1}}, {"run.budget": {"collisions": 9}})
    assert "Add a [radio] table" in error.message
