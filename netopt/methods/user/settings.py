"""The keys of a user's own method, and building it from the user's functions."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numba.extending import is_jitted
from pydantic import Field

from netopt.core.arrays import Vector, counters
from netopt.core.errors import ScenarioError, under, warn
from netopt.core.limits import check_size
from netopt.core.parts import Name, Settings, forbid, require, validate
from netopt.files.modules import CALLED, OneFunction, call_factory
from netopt.jit.draws import key_for
from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.peers.base import metropolis, neighbourhood_for, peer_fields, require_peers
from netopt.methods.smooth.ef21 import ef21_step
from netopt.methods.steps import StepSettings
from netopt.methods.traits import Traits
from netopt.methods.user.center import PolledNode, UserMethod
from netopt.methods.user.peers import Exchange, NoData, PeerProgram, UserPeers
from netopt.methods.user.programs import in_python, user_program
from netopt.network.protocol.neighbours import messages_for
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Message, Phase
from netopt.quantizers import QuantizerSettings
from netopt.quantizers.changes import of_changes
from netopt.sets.node_constraints import NodeConstraints

Rows = Annotated[int, Field(ge=0, le=10**8)]
Parts = Annotated[int, Field(ge=0, le=10**6)]


class ProgramSettings(Settings):
    """One node program, and the shapes of its messages."""

    reply: Callable[..., Any]
    commit: Callable[..., Any] | None = None
    receive: Callable[..., Any] | None = None
    hears: Parts = 1
    hears_numbers: Parts = 0
    sends: Parts = 1
    sends_numbers: Parts = 0

    @property
    def functions(self) -> list[Any]:
        return [function for function in (self.reply, self.commit, self.receive) if function]


class PythonMethodSettings(OneFunction, MinibatchSettings):
    """Your own method, as `step(x, round)` at the center, giving the next x. It runs your code.

    `round` is a `netopt.Round`, through which it queries the nodes. What it returns is projected
    onto the set. A factory gives that function, or a dict with the keys "function" and "programs".
    """

    kind: Literal["python"] = "python"
    memory: Rows = 0
    """The number of rows in `round.memory`."""
    programs: list[ProgramSettings] | None = None
    """What the nodes do, as a list of dicts. Each has `reply(node, heard)`, which returns a message
    or None, and may have `commit(state, sent, arrived)`. A query is `hears` vectors and then
    `hears_numbers` numbers, and a message `sends` and `sends_numbers`; by default, one vector."""
    state: Rows = 0
    """The number of rows in `node.state`."""
    smooth: bool = False
    """Treat it as the built-in methods for smooth sums are treated: the step "auto" is the default
    step of "ef21", and a coarse downlink carries the changes in the queries."""
    neighbours: bool = False
    """Have no center, and no function for one. In each round every program's message goes to the
    node's neighbours, and its `receive(state, x, neighbours)` returns the node's next x."""
    report_from: Name | None = None
    """With `neighbours`, the node whose x the run reports. Default: the mean of all."""

    @property
    def decentralized(self) -> bool:
        return self.neighbours

    def traits(self, downlink: QuantizerSettings) -> Traits:
        return Traits(random=True)

    def downlink_for(self, given: QuantizerSettings, start: Vector) -> QuantizerSettings:
        return of_changes(given, start) if self.smooth else given

    def loaded(self) -> Self:
        given = self
        if self.factory and self.function is None:
            made = call_factory(self.factory, self.parameters)
            if not isinstance(made, Mapping):
                made = {"function": made}
            elif self.programs is not None or not {"function", "programs"}.issuperset(made):
                raise ScenarioError(
                    'gives a dict, which may have only the keys "function" and "programs". Keep '
                    "all other keys, such as state and memory, in [method], and `programs` out.",
                    "factory",
                )
            if not (callable(made.get("function")) or self.neighbours):
                function = made.get("function")
                raise ScenarioError(f"gives {function!r:.60}. It must give a function.", "factory")
            keys = {key: value for key, value in self if key in self.model_fields_set}
            given = validate(type(self), keys | {**CALLED, **made}, Path())
        return given if self.neighbours else OneFunction.loaded(given)

    def build(self, context: MethodContext) -> CenterProgram:
        with under("method"):
            loaded = self.loaded()
            loaded._check(context)
        if loaded.programs:
            if context.problem.structure == "ratio":
                raise self.unsupported("a sum or a maximum for its programs", "Remove those.")
            with under("noise"):
                forbid(context.noise, "subgradient", "on the messages of your own node programs")
        return loaded._peers(context) if self.neighbours else loaded._center(context)

    def _check(self, context: MethodContext) -> None:
        n, programs = len(context.start), self.programs or []
        check_size("memory", self.memory, n)
        check_size("state", self.state * context.nodes, n)
        if self.neighbours:
            forbid(self, "function memory smooth", "without a center")
            if not programs:
                raise ScenarioError("is missing. Give a `reply` and a `receive`.", "programs")
        else:
            forbid(self, "report_from", "unless method.neighbours = true")
            if not programs:
                forbid(self, "state", "without programs")
            elif not self.state and any(program.commit for program in programs):
                raise ScenarioError(
                    "is 0, which leaves `commit` nothing to change. Set it to the number of "
                    "vectors that a node keeps.",
                    "state",
                )
        for program in programs:
            check_size("programs", (program.sends + program.hears) * context.nodes, n)
            with under("programs"):
                if not self.neighbours:
                    forbid(program, "receive", "unless method.neighbours = true")
                    continue
                forbid(program, "commit hears hears_numbers", "without a center")
                require(program, "receive", "as receive(state, x, neighbours)")
        if is_jitted(self.function):
            warn("method.function runs as Python, once a round. Only node programs are compiled.")
        if any(is_jitted(function) for program in programs for function in program.functions):
            _warn_unless_compiled(programs, context)

    def _center(self, context: MethodContext) -> CenterProgram:
        self.require_plain_step(context, values=True)
        n, phases, up, down = len(context.start), [], 1, 1  # slot 0 is for `round.subgradient`
        shape = partial(Message, dimension=n, exact_numbers=True)
        variance = context.uplink.variance(n)
        for entry in self.programs or []:
            query = shape(vectors=entry.hears, numbers=entry.hears_numbers, slot=down)
            reply = shape(vectors=entry.sends, numbers=entry.sends_numbers, slot=up)
            program = user_program(entry.reply, entry.commit, self.state, entry.sends, variance)
            phases.append(Phase.declare(program, n, query=query, reply=reply))
            up, down = up + entry.sends, down + entry.hears
        if phases and context.model:
            with under("links"):
                forbid(context.model.links, "missing", "on your own node programs")
        return UserMethod(
            x=context.start.copy(),
            function=in_python(self.function),
            objective=context.subgradient_query(False),
            values=context.value_query(True),
            # All nodes must share a downlink's memory, so `Round` then refuses to poll.
            poll=Phase.declare(PolledNode(), n, polled=not context.downlink.remembers),
            user_phases=tuple(phases),
            rule=context.step_rule(step=self._step(context)),
            projection=context.feasible_set,
            noise=context.round_noise(),
            key=key_for("own method", *context.seeds),
            memory=np.zeros((self.memory, n)),
            variance=variance,
        )

    def _step(self, context: MethodContext) -> StepSettings:
        if not (self.smooth and context.step.kind == "auto"):
            return context.step
        if not context.constants.known:
            raise ScenarioError(
                "takes its default step from the constants of a smooth problem, and this one has "
                "none. Give a [step], or remove it.",
                "method.smooth",
            )
        return ef21_step(context)

    def _peers(self, context: MethodContext) -> CenterProgram:
        require_peers(self, context)
        around, n = neighbourhood_for(context, one_way=False), len(context.start)
        exchanges, vectors, variance = [], 0, context.uplink.variance(n)
        for entry in self.programs or []:
            check_size("method.programs", len(around.links) * entry.sends, n)
            inner = user_program(entry.reply, None, self.state, entry.sends, variance)
            query = Message(dimension=n, vectors=1 + self.state)
            reply = Message(
                dimension=n, vectors=self.state + entry.sends, numbers=entry.sends_numbers + 1
            )
            program = PeerProgram(inner=inner, rows=np.zeros((self.state, n)))
            messages = messages_for(around, n, entry.sends, entry.sends_numbers, vectors)
            assert entry.receive is not None
            phase = Phase.declare(program, n, query=query, reply=reply)
            exchanges.append(Exchange(phase, messages, entry.receive))
            vectors += entry.sends
        fields = peer_fields(context, around, exchanges[0].messages, self.report_from)
        relays = np.setdiff1d(np.arange(len(around.peers)), fields["holders"])
        return UserPeers(
            **fields,
            exchanges=tuple(exchanges),
            mixing=metropolis(around),
            relay=Node(
                functions=NoData(starts=counters(1)),
                constraints=NodeConstraints(starts=counters(1)),
                first=0,
                key=key_for("role", *context.seeds),
                ratio=False,
            ),
            numbers=np.argsort(np.r_[fields["holders"], relays]),
            states=np.zeros((len(around.peers), self.state * n)),
        )


def _warn_unless_compiled(programs: list[ProgramSettings], context: MethodContext) -> None:
    if not all(is_jitted(function) for program in programs for function in program.functions):
        warn("Some node programs run as Python. For speed, give all their functions to numba.njit.")
    elif context.placement.shard(0, 1).functions.holds_python:
        warn("Your node programs run as Python, because this problem's functions do.")
