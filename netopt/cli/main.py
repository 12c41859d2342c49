"""The commands and their flags. Each imports its implementation only when it is run."""

import atexit
import gc
import io
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from netopt.cli.output import BAD_INPUT, INTERRUPTED, Output, reporting
from netopt.core import interrupts
from netopt.core.collector import not_collecting
from netopt.core.version import __version__
from netopt.results.drawing import drawing_on_another_core

app = App(
    name="netopt",
    version=__version__,
    help="Simulate distributed optimization over quantized sensor and fusion networks.",
    help_epilogue="Start with: netopt new first.toml, then netopt run first.toml",
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_value",
)

ScenarioFile = Annotated[Path, Parameter(help="A scenario's TOML file, or a run's folder.")]
Settings = Annotated[
    list[str] | None,
    Parameter(name="--set", help="Change a key, as in `--set uplink.level=16`. Repeatable."),
]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON object on standard output.")]
Out = Annotated[
    Path | None, Parameter(help="A new or empty folder. Default: a new one under runs/.")
]


def _import_the_simulator() -> None:
    """Import it out of sight of the garbage collector, which would find nothing to free."""
    if (module := "netopt.simulation.running") not in sys.modules:
        with not_collecting():
            import_module(module)
            gc.freeze()


@app.command(sort_key=1)
def run(
    scenario: ScenarioFile, /, *, settings: Settings = None, out: Out = None, json: Json = False
) -> int:
    """Run a scenario, and keep its results in a folder."""
    with reporting(json, scenario) as output, drawing_on_another_core():
        _import_the_simulator()
        from netopt.cli.run import run_command

        run_command(scenario, settings or [], out, output)
    return output.exit_code


@app.command(sort_key=2)
def sweep(
    scenario: ScenarioFile,
    /,
    *,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        Parameter(help="The sweep's folder; runs in it are reused. Default: one under runs/."),
    ] = None,
    json: Json = False,
) -> int:
    """Run every cell of a scenario's [sweep] table, and tabulate them."""
    with reporting(json, scenario) as output:
        _import_the_simulator()
        from netopt.cli.studies import sweep_command

        sweep_command(scenario, settings or [], out, output)
    return output.exit_code


@app.command(sort_key=3)
def plan(
    scenario: ScenarioFile,
    /,
    *,
    error: Annotated[
        str | None, Parameter(help="The error to keep within, in the problem's own units.")
    ] = None,
    gap: Annotated[
        str | None,
        Parameter(help="Or the gap to reach, or a share of the optimum such as `0.1%`."),
    ] = None,
    relative_gap: Annotated[
        str | None, Parameter(help="Or the gap as a fraction of the optimum, such as `1e-6`.")
    ] = None,
    search: Annotated[
        str,
        Parameter(
            help="`links` keeps the method, and tunes the links' precision and the step. `all` "
            "also searches methods, scaling, quantizers and radio settings. Default: `links`."
        ),
    ] = "links",
    cost: Annotated[
        str | None,
        Parameter(
            help="What to make best: `bits` or, where modelled, `lifetime`, `joules`, "
            "`simulated_seconds` or `transmissions`. Default: `bits`; with `--error` or "
            "`--search all`, the lifetime or else the joules, if modelled."
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Parameter(help="About how long to take at most. Default: 140 with `--search all`."),
    ] = None,
    share: Annotated[
        str | None, Parameter(help="The share of other instances that must pass, such as `90%`.")
    ] = None,
    instances: Annotated[
        int, Parameter(help="How many other instances confirm the plan. Default: 20.")
    ] = 20,
    settings: Settings = None,
    out: Out = None,
    json: Json = False,
) -> int:
    """Find how the nodes should talk, to reach an error or a gap at the least cost."""
    with reporting(json, scenario) as output:
        _import_the_simulator()
        from netopt.cli.studies import plan_command
        from netopt.studies.planning.brief import Request

        request = Request(gap, relative_gap, error, cost, search, seconds, share, instances)
        plan_command(scenario, request, settings or [], out, output)
    return output.exit_code


@app.command(sort_key=3.5)
def resume(
    folder: Annotated[Path, Parameter(help="A run's folder.")],
    /,
    *,
    settings: Settings = None,
    json: Json = False,
) -> int:
    """Continue a run from its last checkpoint, or extend it with `--set run.rounds=N`."""
    with reporting(json, folder) as output, drawing_on_another_core():
        _import_the_simulator()
        from netopt.cli.run import resume_command

        resume_command(folder, settings or [], output)
    return output.exit_code


@app.command(sort_key=4)
def report(
    folder: Annotated[Path, Parameter(help="The folder of a run, a sweep or a plan.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="A new or empty folder. Default: that one.")] = None,
    x: Annotated[
        str | None,
        Parameter(
            name="--x",
            help="The cost to plot: `bits`, `bits_up`, `bits_down`, `rounds`, `joules` or "
            "`seconds`.",
        ),
    ] = None,
    y: Annotated[
        str | None,
        Parameter(
            name="--y",
            help="The accuracy to plot: `gap`, `relative_gap`, `value`, `error`, "
            "`error_from_optimum`, `test_error`, `best_gap` or `best_relative_gap`.",
        ),
    ] = None,
    per_node: Annotated[
        bool | None,
        Parameter(negative="--total", help="Give bits and joules per node, or of all nodes."),
    ] = None,
    gap: Annotated[
        list[str] | None,
        Parameter(help="A gap whose cost to give for a sweep, as `1e-3` or `0.1%`. Repeatable."),
    ] = None,
    relative_gap: Annotated[
        list[str] | None, Parameter(help="The same, as a fraction of the optimum.")
    ] = None,
    error: Annotated[
        list[str] | None, Parameter(help="The same for an error, in the problem's units.")
    ] = None,
    json: Json = False,
) -> int:
    """Write an HTML page on a run, a sweep or a plan, and its figures as PDF and PNG."""
    with reporting(json) as output:
        from netopt.cli.studies import report_command

        aims = {"gaps": gap, "relative_gaps": relative_gap, "errors": error}
        report_command(folder, out, {"x": x, "y": y, "per_node": per_node, **aims}, output)
    return output.exit_code


@app.command(sort_key=5)
def check(scenario: ScenarioFile, /, *, settings: Settings = None, json: Json = False) -> int:
    """Check a scenario and its files and functions, and describe what would run."""
    with reporting(json, scenario) as output:
        from netopt.cli.check import check_command

        check_command(scenario, settings or [], output)
    return output.exit_code


@app.command(name="list", sort_key=6)
def list_parts(
    table: Annotated[str | None, Parameter(help="A table, such as `problem`.")] = None,
    kind: Annotated[str | None, Parameter(help="One of its kinds, such as `regression`.")] = None,
    /,
    *,
    json: Json = False,
    markdown: Annotated[bool, Parameter(help="Print every key, as Markdown.")] = False,
    schema: Annotated[
        bool, Parameter(help="Print a JSON Schema of scenarios, for editors.")
    ] = False,
) -> int:
    """List the kinds that each table offers, or the keys of one."""
    with reporting(json) as output:
        from netopt.cli.catalogue import list_command

        list_command(table, kind, markdown, schema, output)
    return output.exit_code


@app.command(sort_key=7)
def new(
    file: Annotated[Path, Parameter(help="The file to write.")] = Path("scenario.toml"),
    /,
    *,
    template: Annotated[
        str,
        Parameter(
            help="What to start from: source-localization (the default), assignment, regression, "
            "field (motes that track one), study (a sweep of levels) or python (your functions)."
        ),
    ] = "source-localization",
    json: Json = False,
) -> int:
    """Write a scenario to start from."""
    with reporting(json) as output:
        from netopt.cli.new import new_command

        new_command(file, template, output)
    return output.exit_code


@app.command(sort_key=8)
def data(
    names: Annotated[
        list[str] | None, Parameter(help="Data sets, such as `intel_lab`. Default: all.")
    ] = None,
    /,
    *,
    mirror: Annotated[
        str | None,
        Parameter(help="Another server's address, under which the files have the same paths."),
    ] = None,
    listing: Annotated[
        bool, Parameter(name="--list", help="Download nothing; show what there is, and from where.")
    ] = False,
    json: Json = False,
) -> int:
    """Download the public data that the shipped scenarios use."""
    with reporting(json) as output:
        from netopt.cli.data import data_command

        data_command(names or [], mirror, listing, output)
    return output.exit_code


def main(arguments: list[str] | None = None) -> None:
    # Collect garbage rarely: the libraries' objects live as long as the command, and scanning them
    # takes a tenth of its time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for terminals without Unicode
    with interrupts.ending_promptly(to_the_end=arguments is None):
        try:
            code = app(arguments, exit_on_error=False, print_error=False)
        except CycloptsError as error:
            code, words = BAD_INPUT, sys.argv[1:] if arguments is None else arguments
            Output("--json" in words).fail(code, "invalid", f"{error} See `netopt --help`.")
        except KeyboardInterrupt:
            code = INTERRUPTED
    sys.exit(code or 0)
