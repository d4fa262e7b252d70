#!/bin/sh
# Builds build/cachers_<version>.tar.gz by CRAN's rules for Rust: it holds its crates, and builds offline.
set -eu

limit=10000000
stage=build/dist/cachers
rm -rf build/dist build/cachers_*.tar.gz
mkdir -p "$stage"

# A copy, since R CMD build would first copy all of build/ and only then apply .Rbuildignore.
tar -cf - --exclude=src/rust/target --exclude='*.o' --exclude='*.so' --exclude='*.a' \
  .Rbuildignore DESCRIPTION LICENSE NAMESPACE README.md cleanup* configure* R inst man src tests vignettes |
  tar -xf - -C "$stage"

Rscript tools/vendor.R "$stage"

# Building the vignettes installs the package. Its Rust build is kept, apart from the usual one.
(cd build/dist && CARGO_TARGET_DIR="$PWD/../cargo-dist" R CMD build cachers)
mv build/dist/cachers_*.tar.gz build/
rm -rf build/dist

size=$(wc -c <"$(ls build/cachers_*.tar.gz)")
echo "$(ls build/cachers_*.tar.gz): $size bytes"
[ "$size" -le "$limit" ] || { echo "That is more than the limit of $limit." >&2 && exit 1; }
