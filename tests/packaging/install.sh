#!/bin/sh
# Installs into a clean environment in each way that is named: wheel, sdist or git.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
python=$root/.venv/bin/python
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
for way in "$@"; do
    case $way in
        # Without a flag, build makes the wheel from the source distribution.
        wheel) "$python" -m build --quiet --outdir wheel "$root"; source=$(ls wheel/*.whl) ;;
        sdist) "$python" -m build --quiet --sdist --outdir sdist "$root"; source=$(ls sdist/*) ;;
        git) source=git+file://$root ;;
        *) echo "No such way: $way" >&2; exit 2 ;;
    esac
    "$python" -m venv --clear environment
    environment/bin/pip install --quiet --no-compile "$source"
    environment/bin/python "$root/tests/packaging/smoke.py"
done
