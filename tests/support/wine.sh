#!/usr/bin/env bash
# Runs Python for Windows on this checkout, under Wine. `make test-windows` calls it.
# It needs micromamba, which fetches that Python with Microsoft's own C runtime.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
home=$root/build/windows
packages=$home/python/Lib/site-packages

export WINEPREFIX=$home/drive WINEDEBUG=-all WINEPATH=$home/python/Library/bin
# Wine's imitation of the C runtime would hide what the real one does to files.
export WINEDLLOVERRIDES="ucrtbase=native,builtin;winedbg.exe=disabled"

make_python() {
    command -v micromamba >/dev/null || { echo "Install micromamba first." >&2 && exit 2; }
    rm -rf "$home"
    micromamba create --quiet --yes --prefix "$home/python" --platform win-64 --channel conda-forge python=3.11
    rm -rf "$home/python/lib" # to Wine, the same name as Lib
    # Wheels written in Rust get their random numbers from a library that Wine 8 lacks.
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$home/random.def"
    x86_64-w64-mingw32-gcc -shared -o "$home/python/bcryptprimitives.dll" "$home/random.def"
    wine winecfg -v win10 >/dev/null 2>&1
}

[ -d "$WINEPREFIX" ] || make_python
if [ "$root/pyproject.toml" -nt "$home/installed" ]; then
    "${UV:-uv}" pip install --quiet --target "$packages" --python-platform windows --python-version 3.11 \
        --editable "${root}[formats,test-tools]"
    # Without a drive, these paths would be lost to a test that works in a folder on C:.
    sed -i "s|'$root/|'Z:$root/|g" "$packages"/__editable___morphchain_*_finder.py
    touch "$home/installed"
fi
# Set only now: to the Python that uv starts above, these would be folders in the checkout.
export NUMBA_CACHE_DIR=Z:$home/numba PYTHONPYCACHEPREFIX=Z:$home/bytecode PYTHONDONTWRITEBYTECODE=
# Wine's console garbles what Python prints, and a pipe does not.
wine "$home/python/python.exe" "$@" </dev/null 2>&1 | cat
