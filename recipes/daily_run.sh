#!/bin/sh
# Issue a day's warning, then learn from the truth that has arrived. Safe to run again.
#
#     daily_run.sh [YYYY-MM-DD]
#
# Reads heat.nc, forecasts/YYYY-MM-DD/ and truth/ in the current folder.
# Writes warnings/YYYY-MM-DD.nc, and adds to verified.zarr and heat.nc.
set -eu
day=${1:-$(date -u +%Y-%m-%d)}
variable=${VARIABLE:-mx2t6}
truth_variable=${TRUTH_VARIABLE:-t2m}

# The warning comes first, so that late truth never holds it up. A file under its name is whole.
# --start and --end refuse another day's forecast, and --strict one that has not fully arrived.
if [ ! -e "warnings/$day.nc" ]; then
    clcp predict heat.nc "forecasts/$day" --variable "$variable" \
        --start "$day" --end "$day" --strict --out "warnings/$day.nc"
fi

# Looking at the last 30 forecasts makes up for missed runs. Known days change nothing.
recent=$(cd forecasts && printf '%s\n' ????-??-?? | tail -n 30)
set --
for each in $recent; do
    set -- "$@" --forecast "forecasts/$each"
done
clcp ingest "$@" --variable "$variable" --window 12h 36h --reduce max \
    --truth truth --truth-variable "$truth_variable" --out verified.zarr

# --delay is how long truth takes to reach a warning. It arrives after five days, when that
# day's warning is already out, so give 6D.
clcp update heat.nc verified.zarr --start "$(echo "$recent" | head -n 1)" --delay 6D
