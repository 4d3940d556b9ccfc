#!/bin/sh
# Denoise a folder tree into another, with a JSON log and a report. Run it again to finish a stopped run.
# Usage: denoise_folder.sh SOURCE DESTINATION [OPTION...]
set -eu
source=${1:?usage: denoise_folder.sh SOURCE DESTINATION [OPTION...]}
destination=${2:?usage: denoise_folder.sh SOURCE DESTINATION [OPTION...]}
shift 2

mkdir -p -- "$destination"
# One call for the whole folder: a loop over its files would pay the start-up for each.
gdl-denoise --recursive --skip-existing --only-image --json \
    --output-dir="$destination" --report="$destination/report.html" "$@" -- "$source" \
    >"$destination/results.jsonl"
