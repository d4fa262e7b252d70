#!/bin/sh
# Runs a command with today's R and packages, and the oldest Rust that we support. They come from conda-forge through
# micromamba, which needs no root. The command runs in a copy of the checkout, in build/current/checkout.
# Usage: with-current.sh command [argument ...]
set -eu

here=$PWD/build/current
tools=${CACHERS_CONDA:-$here/conda}

r_packages="arrow bit64 cachem callr codetools curl data.table dbi dbplyr digest dplyr duckdb fastmap fs furrr future
  ggplot2 glue haven igraph jsonlite knitr later lme4 matrix memoise mirai openxlsx otel pkgload plumber pool processx
  promises qs2 r6 rcpp readr readxl rlang rmariadb rmarkdown rsqlite s7 shiny testthat tibble vroom withr xml2 yaml"
programs="r-base>=4.5 rust=1.85 c-compiler make pandoc qpdf rsync xz redis-server>=8 moto flask flask-cors"

command -v micromamba >/dev/null || {
  echo "This needs micromamba: see https://mamba.readthedocs.io." >&2 && exit 1
}

# An environment is made anew when its list of packages changes.
provide() {
  prefix=$1
  shift
  [ "$(cat "$prefix/wanted" 2>/dev/null)" != "$*" ] || return 0
  echo "Installing into $prefix with micromamba."
  rm -rf "$prefix"
  micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$@"
  echo "$*" >"$prefix/wanted"
}

provide "$tools/r" $programs $(printf 'r-%s ' $r_packages)
# Its files have the same names as some of Redis's.
provide "$tools/valkey" valkey-server
provide "$tools/servers" mysql-server=8 minio-server

mkdir -p "$here/checkout"
# The Makefile has named the library and the build of another R.
unset R_LIBS CARGO_TARGET_DIR CACHERS_MOTO_PYTHON MAKEFLAGS MAKELEVEL
export CACHERS_TEST_CURRENT=true VALKEY="$tools/valkey/bin" SERVERS="$tools/servers/bin"
exec micromamba run --prefix "$tools/r" sh -ec '
  rsync --archive --delete --exclude=/.git --exclude-from=.gitignore ./ "$0"
  cd "$0"
  export PATH="$PATH:$SERVERS" R_LIBS="$PWD/build/library" CARGO_TARGET_DIR="$PWD/build/cargo"
  exec "$@"
' "$here/checkout" "$@"
