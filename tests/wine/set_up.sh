#!/bin/sh
# Puts Windows Python and fermentd's dependencies into FOLDER, for tests/wine/faults.py.
# Needs wine, micromamba, pip and ld.   Usage: tests/wine/set_up.sh FOLDER
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
mkdir -p "$1"
cd "$1"
micromamba create -y -p "$PWD/winpy" --platform win-64 -c conda-forge --override-channels python=3.12
pip wheel --no-deps -w wheel "$root"
pip install --no-compile --target winpy/Lib/site-packages --platform win_amd64 --python-version 3.12 \
    --only-binary=:all: -c "$root/constraints.txt" wheel/fermentd-*.whl colorama
export WINEPREFIX="$PWD/wp" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=;winedbg.exe=d;ucrtbase=n,b"
wineboot -i
wine winecfg -v win10
wine reg add 'HKCU\Software\Wine\Drivers' /v Graphics /d null /f  # so that a window can be made with no display
# Wine 8 lacks ProcessPrng, which wheels built with Rust need, and a function that _wmi calls.
printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > prng.def
ld -m i386pep --shared -e 0 -o wp/drive_c/windows/system32/bcryptprimitives.dll prng.def
mv winpy/DLLs/_wmi.pyd winpy/DLLs/_wmi.pyd.off
