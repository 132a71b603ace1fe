#!/bin/bash
# One night's run: a store named by the evening's date, and the committee's report on it as a page and as a
# workbook, with what has moved since the night before.
#
#     [BOOK=FILE] [CELL='KEY=VALUE ...'] nightly.sh JOB [KEY=VALUE]...
#
# With BOOK, the job runs on a copy of that file, which is kept. From the second night on, `gridrisk explain`
# then says why the figures moved. It takes one cell, so CELL gives each of the job's axes one value.
#
# Started again before noon, it resumes the same store. It exits as `gridrisk run` does.
set -u

job=$(basename "${1:?Give a job.}" .yaml)
night="storage/$job/$(date --date='12 hours ago' +%F)"

book=()
if [[ -n ${BOOK:-} ]]; then
    copy="$night.book/$(basename "$BOOK")"
    [[ -e $copy ]] || { mkdir -p "$night.book" && cp "$BOOK" "$copy.partial" && mv "$copy.partial" "$copy"; } || exit 2
    book=("model.portfolio='$copy'")
fi

gridrisk run "$@" "${book[@]}" "store.path='$night.zarr'"
status=$?
((status <= 1)) || exit "$status"

last=
for each in "storage/$job"/*.zarr; do
    [[ $each < $night.zarr ]] && last=${each%.zarr}
done

if [[ -n $last ]]; then
    gridrisk diff "$last.zarr" "$night.zarr" >"$night.diff.txt" 2>&1
    # A store that cannot be read must not cost the committee its report.
    gridrisk query "$last.zarr" >/dev/null || last=
fi
for ending in html xlsx; do
    gridrisk report "$night.zarr" ${last:+--previous "$last.zarr"} -o "$night.$ending" || exit
done

earlier=("$last.book"/*)
if [[ -n ${BOOK:-} && -e ${earlier[0]} ]]; then
    read -ra cell <<<"${CELL:-}"
    gridrisk explain "$@" "${cell[@]}" --plot "$night.why.png" \
        --before "model.portfolio='${earlier[0]}'" --after "${book[@]}" >"$night.why.txt" 2>&1
fi
exit "$status"
