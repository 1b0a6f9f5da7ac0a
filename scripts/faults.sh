#!/bin/bash
# Shows that the checks can fail. Puts each fault of scripts/faults.txt, one at a time, into a copy
# of the source under target/faults, and expects the check named there to catch it.
#   scripts/faults.sh            every fault
#   scripts/faults.sh NAME...    those faults
#   scripts/faults.sh --apply    only check that each fault still fits the source
set -euo pipefail
cd "$(dirname "$0")/.."

only_apply=
if [[ ${1-} == --apply ]]; then only_apply=1 && shift; fi

names=() checks=() symptoms=() olds=() news=()
while IFS= read -r line; do
    last=$((${#names[@]} - 1))
    case $line in
        '' | '#'*) ;;
        'fault '*) names+=("${line#* }") checks+=('') symptoms+=('') olds+=('') news+=('') ;;
        'check '*) checks[last]=${line#* } ;;
        'says '*) symptoms[last]=${line#* } ;;
        '- '*) olds[last]=${line#* } ;;
        '+' | '+ '*) news[last]=${line:2} ;;
        *) echo "scripts/faults.txt: cannot read this line: $line" >&2 && exit 2 ;;
    esac
done < scripts/faults.txt
for name in "$@"; do
    [[ " ${names[*]} " == *" $name "* ]] || { echo "no fault is named $name" >&2 && exit 2; }
done
chosen=()
for i in "${!names[@]}"; do
    if [[ $# == 0 || " $* " == *" ${names[i]} "* ]]; then chosen+=("$i"); fi
done

files=()
for i in "${chosen[@]}"; do
    found=$({ grep -rFo --include='*.rs' -- "${olds[i]}" crates/taketurns/src || true; } | cut -d: -f1)
    if [[ -z $found || $found == *$'\n'* ]]; then
        echo "${names[i]} no longer applies: its text must occur exactly once: ${olds[i]}" >&2
        exit 1
    fi
    files[i]=$found
done
[[ -z $only_apply ]] || exit 0

work=$PWD/target/faults
export CARGO_TARGET_DIR=$work/build
rm -rf "$work/source"
mkdir -p "$work/source" "$work/logs"
# With new times, so that nothing built from a fault of an interrupted run can pass for current.
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - |
    tar -x --touch -C "$work/source"
cd "$work/source"

# A check with a slash is a model check, and one that begins with "sweep" is a scenario of the death
# sweep. Any other is a test with real processes.
build() {
    case $1 in
        */*) scripts/check.sh model --list ;;
        'sweep '*) cargo build -p taketurns-processes --bin sweep ;;
        *) cargo test -p taketurns --test gate --no-run ;;
    esac
}
run() {
    case $1 in
        */*) scripts/check.sh model "$1" ;;
        'sweep '*) cargo run -p taketurns-processes --bin sweep -- "${1#* }" ;;
        *) cargo test -p taketurns --test gate -- --exact "$1" ;;
    esac
}

for i in "${chosen[@]}"; do
    log=$work/logs/${names[i]}.log
    if ! run "${checks[i]}" > "$log" 2>&1 || ! grep -qE '^ok | 1 passed| 0 failed, ' "$log"; then
        echo "${checks[i]} does not pass without a fault; see $log" >&2
        exit 1
    fi
done

missed=0
for i in "${chosen[@]}"; do
    file=${files[i]} log=$work/logs/${names[i]}.log
    sound=$(< "$file")
    printf '%s\n' "${sound/"${olds[i]}"/"${news[i]}"}" > "$file"
    if ! build "${checks[i]}" > "$log" 2>&1; then
        verdict='DOES NOT BUILD'
    elif run "${checks[i]}" > "$log" 2>&1; then
        verdict=MISSED
    elif grep -qF -- "${symptoms[i]}" "$log"; then
        verdict=caught
    else
        verdict='OTHER FAILURE'
    fi
    printf '%s\n' "$sound" > "$file"
    printf '%-15s %-28s %s\n' "$verdict" "${names[i]}" "${checks[i]}"
    [[ $verdict == caught ]] || missed=$((missed + 1))
done
echo "$((${#chosen[@]} - missed)) of ${#chosen[@]} faults caught; the logs are in $work/logs"
[[ $missed == 0 ]]
