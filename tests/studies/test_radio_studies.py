"""Sweeps and plans over radios."""

import numpy as np
import pytest
from radios import placed, sending, star

import netopt
from netopt.network.links.radio import RADIOS
from netopt.results.report.facts import sweep_rows
from netopt.scenario.loading import load
from netopt.scenario.network_model import routes_for
from netopt.studies.trials import instance_key

MOTES = sending(20, star(3), {"listen": "round", "battery_mah": 2800}, 3, period=60)


def test_a_sweep_mixes_ideal_links_the_first_order_model_and_radios():
    plain = {key: table for key, table in sending(20, star(3), {}, 3).items() if key != "radio"}
    variants = {
        "ideal": {},
        "first order": {"energy": {"distance": 10, "battery": 100}},
        "radio": {"radio": {"battery": 100}, "run.period": 60},
    }
    listed = [{"label": label, **keys} for label, keys in variants.items()]
    sweep = netopt.sweep(plain | {"sweep": {"variants": listed}})
    names = "joules", "lifetime", "lifetime_days", "acknowledgements", "channel_load", "late_rounds"
    for cell, keys in zip(sweep.table.to_dicts(), variants.values(), strict=True):
        alone = netopt.run(plain, keys)
        assert [cell[name] for name in names] == [getattr(alone, name) for name in names]
    head, rows = sweep_rows(sweep, 9)
    assert [row[head.index("lifetime days")] for row in rows] == ["–", "–", "0.0205"]
    assert "lifetime" in head  # as one setting has no days
    assert sweep.plot("energy").axes


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("radio.kind", list(RADIOS.parts)),
        ("radio.chip", ["cc2420", "nrf52840"]),
        ("radio.spread", [0, 0.5]),
        ("radio.retries", [0, "unlimited"]),
        ("run.period", [10, 600]),
    ],
)
def test_each_cell_is_the_run_with_its_setting(key, values):
    sweep = netopt.sweep(MOTES | {"sweep": {key: values}})
    alone = [netopt.run(MOTES, {key: value}).lifetime_days for value in values]
    assert sweep.table["lifetime_days"].to_list() == alone
    head = sweep_rows(sweep, 9)[0]
    assert {"lifetime days", "round time", "channel load"} <= set(head)
    assert "lifetime" not in head


@pytest.mark.slow
def test_a_sweep_gives_each_of_the_radios_warnings_once():
    sweep = netopt.sweep(MOTES | {"sweep": {"run.period": [0.001, 0.002], "repeats": 2}})
    (warning,) = sweep.warnings
    assert warning.startswith("Rounds do not fit")
    assert "late rounds" in sweep_rows(sweep, 9)[0]


@pytest.mark.parametrize("kind", RADIOS.parts)
def test_settings_with_other_routes_share_no_instance(kind):
    places = [0, 15, 30, 45, 60, 75, 300, 700]
    network = placed(places, [(a, b) for b in range(len(places)) for a in range(b)])
    scenario = sending(20, network, {"kind": kind}, links={"route": "transmissions"})
    changes = {
        **{f"radio.{k}": v for k, v in (("power", -10), ("sensitivity", -85), ("exponent", 2.5))},
        **{f"radio.{k}": v for k, v in (("path_loss", 60), ("shadowing", 4), ("retries", 1))},
        **{"radio.chip": "nrf52840", "radio.spreading_factor": 7, "radio.capture": False},
        **{"links.delivery": 0.9, "links.header_bits": 80, "links.least_delivery": 1e-13},
    }
    costs = {}
    for overrides in [{}, *({key: value} for key, value in changes.items())]:
        try:
            changed = load(scenario, overrides)
        except netopt.ScenarioError:  # a key of another kind
            continue
        found = routes_for(changed, changed.network).topology.costs
        np.testing.assert_array_equal(costs.setdefault(instance_key(changed), found), found)
    assert len({found.tobytes() for found in costs.values()}) >= 5


@pytest.mark.slow
@pytest.mark.compiled
def test_a_plan_minimizes_a_radios_cost():
    cost = "peak_joules"
    scenario = sending(20, star(3), {"listen": "round"}, 30, period=0.004)
    scenario["run"]["reference"] = True
    plan = netopt.plan(scenario, "50%", cost=cost, instances=0)
    assert plan.status == "reached"
    assert plan.chosen[cost] < plan.exact[cost]
    again = [netopt.run(plan.scenario, {"run.repeat": repeat}) for repeat in range(3, 13)]
    assert np.median([getattr(run, cost) for run in again]) == pytest.approx(plan.chosen[cost])
    assert any(warning.startswith("Rounds do not fit") for warning in plan.warnings)
