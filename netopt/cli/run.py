"""`netopt run` and `netopt resume`."""

from contextlib import suppress
from pathlib import Path

from rich.text import Text

from netopt.cli.output import FAILED, INTERRUPTED, Output, facts
from netopt.cli.progress import progress_bar
from netopt.core import interrupts
from netopt.files import run_folder
from netopt.results.report.facts import run_facts
from netopt.results.result import Result
from netopt.scenario.loading import parse_setting
from netopt.simulation.resuming import resume_folder
from netopt.simulation.running import execute, prepare

_EXIT_CODES = {"diverged": FAILED, "failed": FAILED, "interrupted": INTERRUPTED}


def run_command(file: Path, settings: list[str], out: Path | None, output: Output) -> None:
    if out is not None:
        run_folder.check_unused(out)
    with progress_bar(output.messages) as bar:
        prepared = prepare(file, dict(map(parse_setting, settings)), bar)
        folder = out or run_folder.fresh_folder(prepared.scenario.name)
        output.if_interrupted = lambda: (
            f"`netopt resume {folder}` continues it." * (folder / run_folder.ORIGIN).exists()
        )
        tidy = folder.rmdir if out is None else lambda: None  # which fails if the run began
        try:
            with interrupts.on_forced_exit(tidy):
                result = execute(prepared, folder, bar)
        finally:
            with suppress(OSError):
                tidy()
    _show(result, output)


def resume_command(folder: Path, settings: list[str], output: Output) -> None:
    output.if_interrupted = lambda: "The same command resumes."
    with progress_bar(output.messages) as bar:
        result = resume_folder(folder, dict(map(parse_setting, settings)), bar)
    _show(result, output)


def _show(result: Result, output: Output) -> None:
    output.warn(result.warnings)
    output.exit_code = _EXIT_CODES.get(result.status, 0)
    if result.status == "failed":
        output.say("error", "bold red", result.reason)
    style = (
        "bold red"
        if output.exit_code
        else "bold yellow"
        if result.status == "stalled"
        else "bold green"
    )
    reason = "See the error above." if result.status == "failed" else result.reason
    headline = Text.assemble((result.status.replace("_", " "), style), f": {reason}")
    output.result(
        result.summary, headline, facts(run_facts(result)), f"Results are in {result.folder}"
    )
