"""`netopt new`: write a scenario from a template."""

import json
import re
from pathlib import Path

from netopt.cli.output import Output
from netopt.core.errors import ScenarioError, suggestion

_FOLDER = Path(__file__).parents[1] / "templates"


def templates() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def new_command(file: Path, template: str, output: Output) -> None:
    if template not in templates():
        advice = suggestion(template, templates())
        raise ScenarioError(f'there is no template "{template}". {advice}', "--template")
    if file.is_dir():
        file /= "scenario.toml"
    elif file.suffix != ".toml":
        file = file.with_name(f"{file.name}.toml")
    scenario = (_FOLDER / f"{template}.toml").read_text(encoding="utf-8")
    texts = {file: scenario}
    if (code := _FOLDER / f"{template}.py.txt").exists():
        model = file.with_name(f"{file.stem}_model.py")
        factory = f"factory = {json.dumps(f'{model.name}:build', ensure_ascii=False)}"
        texts = {
            file: re.sub('factory = ".*"', lambda _: factory, scenario),
            model: code.read_text(encoding="utf-8"),
        }
    for path in texts:
        if path.exists():
            raise ScenarioError(f"{path} exists, and netopt overwrites nothing. Name another file.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise ScenarioError(f"cannot write {file} ({error.strerror}). Name another file.") from None
    written = [str(path) for path in texts]
    command = "sweep" if "\n[sweep]" in scenario else "run"
    output.result(
        {"files": written}, f"Wrote {' and '.join(written)}. Run it with: netopt {command} {file}"
    )
