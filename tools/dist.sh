#!/bin/sh
# Builds build/cachers_<version>.tar.gz by CRAN's rules for Rust: it holds its crates, and builds offline.
set -eu

limit=10000000
stage=build/dist/cachers
rm -rf build/dist build/cachers_*.tar.gz
mkdir -p "$stage"

# A copy, since R CMD build would first copy all of build/ and only then apply .Rbuildignore.
tar -cf - --exclude=src/rust/target --exclude='*.o' --exclude='*.so' --exclude='*.a' \
  .Rbuildignore DESCRIPTION LICENSE NAMESPACE NEWS.md README.md cleanup* configure* R inst man src tests vignettes |
  tar -xf - -C "$stage"

# Building the vignettes installs the package. Without its crates, that reuses the usual Rust build.
(cd build/dist && R CMD build cachers && rm -r cachers && tar -xzf cachers_*.tar.gz)
Rscript tools/vendor.R "$stage"
(cd build/dist && tar --format=ustar -cf - cachers | gzip -9 >"../$(echo cachers_*.tar.gz)")
rm -rf build/dist

size=$(wc -c <"$(ls build/cachers_*.tar.gz)")
echo "$(ls build/cachers_*.tar.gz): $size bytes"
[ "$size" -le "$limit" ] || { echo "That is more than the limit of $limit." >&2 && exit 1; }
