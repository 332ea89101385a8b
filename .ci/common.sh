# Shared by run and platforms. Everything that they make goes in $work, which is removed at the end.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$root"

python=$(command -v python3.11 || command -v python3)
unset PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_INPUT=1

step() {
    printf '\n== %s (at %d s)\n' "$1" "$SECONDS"
}

# ensure PACKAGES COMMAND...: installs the Debian packages unless the command succeeds.
ensure() {
    local packages=$1
    shift
    "$@" >/dev/null 2>&1 && return
    [ -e "$work/apt-updated" ] || { apt-get update -qq && touch "$work/apt-updated"; }
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages
}

# links COMPILER FLAG...: whether it can make a program.
links() {
    printf '#include <stdlib.h>\nint main(void) { return 0; }\n' | "$@" -x c - -o "$work/probe"
}

ensure_build_tools() {
    local version include
    version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
    include=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    ensure git command -v git
    ensure "gcc libc6-dev" links gcc -fopenmp
    ensure "python$version-venv" "$python" -c 'import ensurepip'
    ensure "python$version-dev" test -e "$include/Python.h"
}

enter_new_venv() {
    "$python" -m venv "$work/$1"
    export PATH="$work/$1/bin:$PATH"
}

# Prints the requirements of one of the project's extras, so that they install without a build.
extra() {
    "$python" -c 'import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["optional-dependencies"][sys.argv[1]], sep="\n")' "$1"
}

# check_core NAME OPTION...: builds the core with warnings as errors, and runs its own checks.
check_core() {
    local build="$work/core-$1"
    shift
    meson setup "$build" -Dpython=false -Dwerror=true "$@" >"$build.log" ||
        { cat "$build.log" && return 1; }
    ninja -C "$build" --quiet
    meson test -C "$build" --no-rebuild
}

run_quickstart_elsewhere() {
    mkdir -p "$work/elsewhere"
    cp examples/quickstart.py "$work/elsewhere"
    (cd "$work/elsewhere" && python quickstart.py)
}
