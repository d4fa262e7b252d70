#!/bin/sh
# Builds the Rust library, optimised and from the lock file, and puts it in src/.
# Makevars runs it in src/ as: build.sh <folder of cargo> [<Rust target>]
set -eu

PATH="$1:$PATH"
target=${2:-}
cd rust
target_dir=${CARGO_TARGET_DIR:-target}

set -- build --release --package cachers-archive --locked --jobs "${CARGO_BUILD_JOBS:-2}"
[ -z "$target" ] || set -- "$@" --target "$target"

# A released tarball brings its crates, and must neither download nor write outside the build.
if [ -f vendor.tar.xz ]; then
  xz -dc vendor.tar.xz | tar -xf -
  CARGO_HOME="$PWD/.cargo-home"
  export CARGO_HOME
  set -- "$@" --offline --config 'source.crates-io.replace-with="bundled"' --config 'source.bundled.directory="vendor"'
fi

# Rust asks MinGW for libgcc_eh when it links build scripts, and Rtools has folded that into libgcc.
case $target in *-windows-gnu)
  mkdir -p "$target_dir/empty-libs"
  printf '!<arch>\n' >"$target_dir/empty-libs/libgcc_eh.a"
  LIBRARY_PATH="${LIBRARY_PATH:+$LIBRARY_PATH;}$(cd "$target_dir/empty-libs" && (pwd -W 2>/dev/null || pwd))"
  export LIBRARY_PATH
  ;;
esac

cargo "$@"

cp "$target_dir/$target/release/libcachers_archive.a" ../libcachers.a

if [ -f vendor.tar.xz ]; then
  rm -rf vendor .cargo-home target
fi
