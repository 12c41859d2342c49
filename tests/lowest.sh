#!/usr/bin/env bash
# Install the very release that each lower bound in pyproject.toml names, and run pytest there.
# Usage: lowest.sh PYTHON [PYTEST ARGUMENT ...], with a Python that has uv.
set -euo pipefail
python=$1 environment=.venv/lowest
shift

"$python" -m uv venv --quiet --clear --python "$python" $environment
# Pins, since `--resolution lowest-direct` passes over a bound that cannot be met without a word.
"$python" - >$environment/bounds.txt <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        assert ">=" in requirement.partition(";")[0], f"{requirement} has no lower bound"
        print(requirement.replace(">=", "==", 1))
PYTHON
# With ray[default], as in the image, since the other tests have plain Ray.
"$python" -m uv pip install --quiet --python $environment --constraint $environment/bounds.txt \
  --editable . 'ray[default]' hypothesis jsonschema pandas pytest pytest-xdist pyyaml
# uv writes no bytecode, and without any, each of Ray's processes takes seconds longer to start.
unset PYTHONDONTWRITEBYTECODE
${GUARD:-} $environment/bin/python -m pytest "$@"
