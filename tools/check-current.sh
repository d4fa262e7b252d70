#!/bin/sh
# The tests and R CMD check, for `make check-current`, which runs this through with-current.sh.
set -eu

R --version | head -n 1
rustc --version
make test-rust install
env --default-signal=INT Rscript tools/test.R
CACHERS_TEST_KINDS="redis|cluster" CACHERS_REDIS_SERVER="$VALKEY/valkey-server" CACHERS_REDIS_CLI="$VALKEY/valkey-cli" \
  env --default-signal=INT Rscript tools/test.R "redis|conformance|stale|formats"
sh tools/dist.sh
# The tests have just run, and conda-forge has neither TeX nor checkbashisms. `make check` covers those.
sh tools/check.sh --no-tests --no-manual
