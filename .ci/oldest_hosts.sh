#!/usr/bin/env bash
# Run the tests of hosts and effects with one host installed at a time, from its oldest release to its newest.
#
#   .ci/oldest_hosts.sh [setup ...]
#
# Each setup gets a new virtual environment. EconML 0.15 needs Python 3.10 or 3.11: set PYTHON if
# python3 is newer.
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/environment.sh

setups=(doubleml-oldest doubleml-newest econml-oldest econml-0.16 econml-newest)
if [ $# = 0 ]; then
  set -- "${setups[@]}"
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

failed=()
for setup in "$@"; do
  case $setup in
    doubleml-oldest) absent=econml pins=(doubleml==0.10.0 "scikit-learn<1.8") ;;
    doubleml-newest) absent=econml pins=(doubleml) ;;
    econml-oldest) absent=doubleml pins=(econml==0.15.0 "numpy<2" "pandas<3" "setuptools<81") ;;
    econml-0.16) absent=doubleml pins=(econml==0.16.0 "pandas<3") ;;
    econml-newest) absent=doubleml pins=(econml "dowhy>=0.14") ;;
    *) echo "Unknown setup '$setup'. Use one of: ${setups[*]}" >&2 && exit 2 ;;
  esac
  echo "== $setup"
  new_environment "$scratch/$setup"
  install_packages -e . pytest polars "${pins[@]}"
  python --version
  python -m pip freeze | grep -iE '^(doubleml|econml|dowhy|numpy|pandas|scikit-learn|scipy)=='
  if python -m pip show --quiet "$absent" 2>/dev/null; then
    echo "$absent was installed too, so this setup would not test a single host." >&2
    exit 1
  fi
  host=${setup%-*}
  python -m pytest -q --disable-warnings -m "not slow" \
    "tests/hosts/${host}_host" "tests/effects/test_${host}_"*.py || failed+=("$setup")
  deactivate
done

if [ ${#failed[@]} != 0 ]; then
  echo "Failed: ${failed[*]}" >&2
  exit 1
fi
