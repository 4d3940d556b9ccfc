#!/bin/sh
# Run the tests on a Windows build of Python under Wine, or the kernels' tests on 64-bit ARM under QEMU.
# Usage: test_elsewhere.sh windows|arm WORK_FOLDER [PYTEST_ARGUMENT...]
# Needs x86-64 Linux with micromamba, and Debian's wine, wine64 and qemu-user or their like.
# The first call fills the work folder, with about 2 GB for each system. Paths of tests are relative to the checkout.
set -eu

fail() {
    echo "error: $1" >&2
    exit 2
}

require() {
    for program; do command -v "$program" >/dev/null || fail "$program is not installed"; done
}

case "$#:${1-}" in
[01]:*) fail "usage: $0 windows|arm WORK_FOLDER [PYTEST_ARGUMENT...]" ;;
*:windows) require git micromamba python3 wine ;;
*:arm) require git micromamba python3 qemu-aarch64 ;;
*) fail "the system is windows or arm, not $1" ;;
esac
system=$1
mkdir -p "$2/$system"
work=$(cd "$2/$system" && pwd)
shift 2
checkout=$(cd "$(dirname "$0")/.." && pwd)

# A copy, so that the checkout can be edited meanwhile. Times are kept, and with them the compiled kernels.
take_snapshot() {
    mkdir -p "$work/tree"
    find "$work/tree" -type f ! -path '*/__pycache__/*' -delete
    git -C "$checkout" ls-files -z --cached --others --exclude-standard |
        tar -C "$checkout" --null --ignore-failed-read -T - -cf - | tar -C "$work/tree" -xf -
}

# Arguments: conda's name of the platform, then packages.
install_python() {
    [ -e "$work/python.done" ] && return
    platform=$1
    shift
    micromamba create -q -y -p "$work/python" --override-channels -c conda-forge --platform "$platform" "$@"
    touch "$work/python.done"
}

# Unlike pip, uv reads the requirements' markers for the platform that it installs for.
install_packages() {
    cmp -s "$work/tree/pyproject.toml" "$work/installed.toml" && return
    [ -x "$work/uv/bin/uv" ] || { python3 -m venv "$work/uv" && "$work/uv/bin/pip" install -q uv; }
    "$work/uv/bin/uv" pip install -q --native-tls --python "$work/uv/bin/python" --only-binary :all: \
        -r "$work/tree/pyproject.toml" "$@"
    cp "$work/tree/pyproject.toml" "$work/installed.toml"
}

test_windows() {
    install_python win-64 python=3.13
    install_packages --extra test --python-platform x86_64-pc-windows-msvc --python-version 3.13 \
        --target "$work/python/Lib/site-packages"
    export WINEPREFIX="$work/wine" WINEDEBUG=-all
    # No offers to install Mono or Gecko, no debugger, and no mount manager, which slows every look at a file.
    # NumPy needs Microsoft's own C library, and LibRaw its OpenMP.
    export WINEDLLOVERRIDES="mscoree=;mshtml=;wbemprox=;mountmgr.sys=;ucrtbase,vcomp140=n,b;winedbg.exe="
    # With its kernels for AVX2, the OpenBLAS of NumPy 2.5 crashes here in a bare `eigh` of 192 rows.
    export OPENBLAS_CORETYPE=Sandybridge
    # The tests run on drive C, and the host's files are on Z.
    [ -z "${GDL_DENOISE_DATA-}" ] || export GDL_DENOISE_DATA="Z:$GDL_DENOISE_DATA"
    # Stands in for an installation, in the commands that the tests start.
    printf 'Z:%s\n' "$work/tree" >"$work/python/Lib/site-packages/checkout.pth"
    cat >"$work/python/Lib/site-packages/wine.pth" <<'START'
# Wine 8 aborts in this call, and `shutil` can do without it.
import _winapi; vars(_winapi).pop("CopyFile2", None)
# Under Wine 8, asyncio now and then misses a wake-up, and Zarr would wait without end. So its loop polls.
import asyncio; asyncio.set_event_loop_policy(asyncio.WindowsSelectorEventLoopPolicy())
import selectors; S = selectors.SelectSelector; S.select = lambda self, wait=None, select=S.select: select(self, 0.05 if wait is None else min(wait, 0.05))
START
    [ -d "$WINEPREFIX" ] || wine winecfg -v win10
    # Wine's Python cannot use a standard stream that is a file of the host's, so both are pipes.
    { : | wine "$work/python/python.exe" -m pytest "$@" 2>&1 && echo 0 >"$work/status" || echo $? >"$work/status"; } | cat
    return "$(cat "$work/status")"
}

test_arm() {
    CONDA_OVERRIDE_GLIBC=2.36 install_python linux-aarch64 python=3.12 libstdcxx sysroot_linux-aarch64=2.28
    packages=$work/python/lib/python3.12/site-packages
    install_packages --extra test --python-platform aarch64-manylinux_2_28 --python-version 3.12 --target "$packages"
    echo "$work/tree" >"$packages/checkout.pth"
    # Python takes this for its own program, so that the processes which tests start are emulated too.
    launcher=$work/python/bin/emulated-python
    cat >"$launcher" <<'LAUNCHER'
#!/bin/sh
prefix=$(dirname "$0")/..
exec qemu-aarch64 -cpu neoverse-n1 -L "$prefix/aarch64-conda-linux-gnu/sysroot" -0 "$0" "$prefix/bin/python3.12" "$@"
LAUNCHER
    chmod +x "$launcher"
    "$launcher" -m pytest -o "testpaths=tests/engine tests/groups tests/sparse tests/coding" "$@"
}

unset PYTHONPATH PYTHONHOME PYTHONDONTWRITEBYTECODE VIRTUAL_ENV
take_snapshot
cd "$work/tree"
"test_$system" "$@"
