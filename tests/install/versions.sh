#!/usr/bin/env bash
# Runs the tests in a new environment for each word of the first argument. "lowest" is Python 3.11
# with the lowest version that pyproject.toml allows of each dependency. Any other word is a version
# of Python, which must be installed. Further arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$(mktemp -d)
trap 'rm -r "$root"' EXIT
export OPENBLAS_NUM_THREADS=1 UV_PYTHON_DOWNLOADS=never

failed=()
for name in $1; do
    python=$name resolution=highest
    if [[ $name == lowest ]]; then python=3.11 resolution=lowest-direct; fi
    uv venv --quiet --python "$python" "$root/$name"
    uv pip install --quiet --python "$root/$name" --resolution "$resolution" \
        --editable '.[rdatasets,vbpca,video,slurm,dev]'
    "$root/$name/bin/pytest" --numprocesses auto --maxprocesses 4 --dist worksteal -m "not slow" \
        "${@:2}" || failed+=("$name")
done
if ((${#failed[@]})); then echo "The tests failed with: ${failed[*]}" && exit 1; fi
echo "The tests passed with: $1"
