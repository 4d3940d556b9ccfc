#!/bin/sh
# Hold each noisy sample to its expected score, for the default and for the paper's method.
# Usage: check_samples.sh [OPTION...]   passes the options on, such as --tolerance 0.05
#        check_samples.sh --update      writes today's scores as the expected ones
set -eu
cd "$(dirname "$0")/../sample_images"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
samples=$(ls clean)
status=0

check() {
    expected=expected/$1.jsonl
    shift
    if [ "$update" ]; then
        gdl-denoise $samples -d "$scratch" --only-image --reference clean --json "$@" >"$scratch/scores"
        # The other fields hold paths and times of this machine.
        sed 's/^{\("input": "[^"]*"\).*\("psnr": [0-9]*\.[0-9]\{1,3\}\).*/{\1, \2}/' "$scratch/scores" >"$expected"
    else
        gdl-denoise $samples -d "$scratch" --only-image --reference clean --baseline "$expected" "$@" || status=$?
    fi
}

update=
if [ "${1-}" = --update ]; then update=yes && shift; fi
check default "$@"
check paper --preset paper --K 15000 "$@"
exit "$status"
