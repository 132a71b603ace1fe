#!/bin/bash
# One night's run: a store named by the evening's date, a report, and what moved since the night before.
#
#     nightly.sh JOB [KEY=VALUE]...
#
# Started again before noon, it resumes the same store. It exits as `gridrisk run` does.
set -u

job=$(basename "${1:?Give a job.}" .yaml)
night=$(date --date='12 hours ago' +%F)
store="storage/$job/$night.zarr"

gridrisk run "$@" "store.path='$store'"
status=$?
((status <= 1)) || exit "$status"

previous=
for each in "storage/$job"/*.zarr; do
    [[ $each < $store ]] && previous=$each
done
[[ -z $previous ]] || gridrisk diff "$previous" "$store" >"storage/$job/$night.diff.txt" 2>&1
gridrisk report "$store" -o "storage/$job/$night.html" || exit
exit "$status"
