"""The examples in the README and the manual run as they stand."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import pytest
from helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"


def blocks(language):
    return [
        pytest.param(block, id=page.stem)
        for page in PAGES
        if page != TUTORIAL
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
        if not block.startswith("make")
    ]


@pytest.mark.parametrize("block", blocks("python"))
@pytest.mark.slow
def test_python_examples(command, block):
    exec(block, {})


@pytest.mark.parametrize("block", blocks("toml"))
def test_scenario_examples(command, block):
    Path("example.toml").write_text(block)
    if "[sweep]" in block:
        done = command("sweep", "example.toml", "--set=run.rounds=3", "--json")
        assert {cell["status"] for cell in done.json["table"]} == {"completed"}
    else:
        summary = command("run", "example.toml", "--json").json
        assert summary["status"] == ("completed" if summary["updates"] else "target_reached")


def follow(command, block):
    for line in block.splitlines():
        done = command(*shlex.split(line, comments=True)[1:])
        assert done.code == 0, done.err


@pytest.mark.compiled
@pytest.mark.parametrize("block", blocks("sh"))
@pytest.mark.slow
def test_command_examples(command, block):
    follow(command, block)


@pytest.mark.compiled
@pytest.mark.slow
def test_the_tutorial_from_an_empty_folder(command):
    text = TUTORIAL.read_text()
    steps = re.findall(r"(?s)(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", text)
    for name, language, block in steps:
        if name:
            Path(name).write_text(block)
        elif language == "python":
            exec(block, {})
        elif language == "sh":
            follow(command, block)
    assert Path("study/report.html").exists()


def test_the_reference_is_up_to_date(command):
    assert command("list", "--markdown").out == (ROOT / "docs/reference.md").read_text(), (
        "run `make docs`"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, _, anchor in re.findall(r"\]\(([^)#]+)(#([^)]+))?\)", page.read_text()):
        assert (page.parent / file).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_schema_takes_every_shipped_scenario_and_no_typo(command):
    schema = json.loads(command("list", "--schema").out)
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for file in (
        *ROOT.glob("scenarios/**/*.toml"),
        *ROOT.glob("netopt/templates/*.toml"),
        *ROOT.glob("tests/fixtures/**/*.toml"),
    ):
        validator.validate(tomllib.loads(file.read_text()))
    for wrong in (
        {"uplink": {"level": 4}},
        {"run": {"round": 4}},
        {"run": {"rounds": "4"}},
        {"step": {"kind": "fast"}},
    ):
        assert not validator.is_valid({"problem": {"kind": "assignment"}} | wrong)
