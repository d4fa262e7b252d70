#!/bin/sh
# Runs R CMD check --as-cran on the tarball, and checks which of R's calls the library uses.
# Usage: check.sh [<more options for R CMD check>]
set -eu

rm -rf build/check
mkdir -p build/check/no-repository/src/contrib build/check/no-repository/web/packages
cd build/check

# The check needs no network: it is given an empty repository and an empty cargo home.
: >no-repository/src/contrib/PACKAGES
# An older R looks up the maintainers of suggested packages that are not installed.
Rscript -e 'saveRDS(data.frame(Package = character(), Maintainer = character()), "no-repository/web/packages/packages.rds")'
echo 'options(repos = c(CRAN = paste0("file://", Sys.getenv("NO_REPOSITORY"))))' >profile.R
env -u CARGO_TARGET_DIR -u R_LIBS R_LIBS_USER="${R_LIBS:-}:${R_LIBS_USER:-}" \
  NO_REPOSITORY="$PWD/no-repository" R_PROFILE_USER="$PWD/profile.R" R_RD4PDF=times,hyper \
  TESTTHAT_PARALLEL=true _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false \
  _R_CHECK_FORCE_SUGGESTS_=false _R_CHECK_COMPILATION_FLAGS_KNOWN_="$(R CMD config CFLAGS)" \
  R CMD check --as-cran "$@" ../cachers_*.tar.gz || { tail -n 60 cachers.Rcheck/tests/*.fail 2>/dev/null; exit 1; }

# CONTRIBUTING.md explains the notes that may remain. A check that only lacks checkbashisms has found nothing.
if sed -e '/top-level files ... WARNING$/{N;/checkbashisms/d;}' cachers.Rcheck/00check.log |
  grep -E '(WARNING|ERROR|NOTE)$' |
  grep -v -E '^Status|CRAN incoming feasibility.*NOTE|installed package size.*NOTE|package dependencies.*NOTE'; then
  echo "R CMD check found the above." >&2
  exit 1
fi

nm -D --undefined-only cachers.Rcheck/cachers/libs/cachers.so | sed 's/.* //; s/@.*//' >symbols
grep -q -x R_Serialize symbols || { echo "Could not list the library's symbols." >&2 && exit 1; }
Rscript -e 'writeLines(tools:::nonAPI)' >non-api
# For an older R, extendr uses what was public then.
if Rscript -e 'quit(status = getRversion() < "4.5")'; then
  grep -v '^#' ../../tools/non-api.txt | tr ' ' '\n' | grep . >>non-api
fi
if grep -x -F -f non-api symbols; then
  echo "The library uses the calls above, which are not in R's public API." >&2
  exit 1
fi
echo "None of the library's $(wc -l <symbols) imported symbols is among $(sort -u non-api | wc -l) non-API calls."
