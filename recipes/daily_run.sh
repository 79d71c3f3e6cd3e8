#!/bin/sh
# Issue one run's warning levels for three days, then learn from the truth that has arrived.
# Safe to run again.
#
#     daily_run.sh [YYYY-MM-DD [HH]]
#
# Reads heat_HH.nc, forecasts/YYYY-MM-DDTHH/ and truth/ in the current folder.
# Writes warnings/YYYY-MM-DDTHH.nc, and adds to verified_HH.zarr and heat_HH.nc.
set -eu
hour=${2:-00}
run=${1:-$(date -u +%Y-%m-%d)}T$hour
variable=${VARIABLE:-mx2t6}
truth_variable=${TRUTH_VARIABLE:-t2m}

# Each run has its own calibration, since its days from 00 to 24 UTC lie at other lead times.
case $hour in
    00) days='--window 0h 24h --window 24h 48h --window 48h 72h' ;;
    12) days='--window 12h 36h --window 36h 60h --window 60h 84h' ;;
    *) echo "The run must be 00 or 12, not $hour." >&2 && exit 2 ;;
esac

# The warning comes first, so that late truth never holds it up. A file under its name is whole.
# --start and --end refuse another run's forecast, and --strict one that has not fully arrived.
if [ ! -e "warnings/$run.nc" ]; then
    clcp predict "heat_$hour.nc" "forecasts/$run" --variable "$variable" \
        --start "$run" --end "$run" --strict --out "warnings/$run.nc"
fi

# Looking at the last 30 forecasts makes up for missed runs. Known days change nothing.
recent=$(cd forecasts && printf '%s\n' ????-??-??T"$hour" | tail -n 30)
set --
for each in $recent; do
    set -- "$@" --forecast "forecasts/$each"
done
clcp ingest "$@" --variable "$variable" ${WINDOWS:-$days} --reduce max \
    --truth truth --truth-variable "$truth_variable" --out "verified_$hour.zarr"

# --delay is how long truth takes to reach a warning. It arrives after five days, when that
# day's warning is already out, so give 6D.
clcp update "heat_$hour.nc" "verified_$hour.zarr" --start "$(echo "$recent" | head -n 1)" --delay 6D
