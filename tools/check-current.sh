#!/bin/sh
# Runs the tests and R CMD check on a current R, in a Debian 13 root. No test may be skipped there.
set -eu

CI=true sh tools/debian13.sh "$(sh tools/setup.sh current --list)" sh -ec '
  R --version | head -n 1
  make test
  make test-r FILTER="redis|conformance|stale|formats" CACHERS_TEST_KINDS="redis|cluster" \
    CACHERS_REDIS_SERVER=valkey-server CACHERS_REDIS_CLI=valkey-cli
  R_LIBS=build/library Rscript tools/test-s7.R
  make check-cran
'
