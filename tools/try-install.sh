#!/bin/sh
# Installs the package as users do, away from the checkout and into an empty library, and runs
# the README's examples there. Then tries devtools, as contributors do.
set -eu

root=$PWD
place=$(mktemp -d "${TMPDIR:-/tmp}/cachers trial.XXXXXX")
trap 'rm -rf "$place"' EXIT
chmod 755 "$place"
awk '/^```/ { is_r = /^```r$/; count += is_r; next } is_r && count > 1' README.md >"$place/example.R"
grep -q 'library(cachers)' "$place/example.R"

# The packages that cachers needs may be in build/library, but cachers itself must not be found there.
mkdir "$place/others"
find build/library -mindepth 1 -maxdepth 1 ! -name cachers -exec cp -R {} "$place/others" \;
target_dir=$CARGO_TARGET_DIR
unset CARGO_TARGET_DIR R_LIBS

echo "== Without Rust, and with one that is too old"
mkdir "$place/old"
for tool in cargo rustc; do
  printf '#!/bin/sh\n[ -n "$OLD" ] && echo "%s 1.9.0"\n' "$tool" >"$place/old/$tool"
  chmod +x "$place/old/$tool"
done
OLD="" PATH="$place/old:$PATH" sh configure 2>&1 | grep "No working cargo"
OLD=yes PATH="$place/old:$PATH" sh configure 2>&1 | grep "too old: cargo 1.9.0"

echo "== From the tarball: offline, with an empty cargo home, in a path with spaces, not as root"
user="$place/a user"
mkdir -p "$user/library" "$user/home" "$user/cargo home"
cp build/cachers_*.tar.gz "$user/cachers.tar.gz"
rust=$(rustc --print sysroot)
[ -x "$rust/bin/cargo" ] || rust=$(dirname "$(dirname "$(command -v cargo)")")
switch_user=""
if [ "$(id -u)" = 0 ]; then
  # Root's own toolchain is out of other users' reach.
  case $rust in "$HOME"/*)
    mkdir "$place/rust"
    cp -R "$rust/bin" "$rust/lib" "$place/rust"
    rust="$place/rust"
    ;;
  esac
  chown -R 4001:4001 "$user"
  switch_user="setpriv --reuid=4001 --regid=4001 --clear-groups"
fi
started=$(date +%s)
(cd "$user" && $switch_user env HOME="$user/home" CARGO_HOME="$user/cargo home" CARGO_NET_OFFLINE=true \
  PATH="$rust/bin:$(dirname "$(command -v Rscript)"):/usr/bin:/bin" R_LIBS="$user/library:$place/others" Rscript \
  -e 'install.packages("cachers.tar.gz", repos = NULL, type = "source", quiet = TRUE)' \
  -e 'stopifnot(dir.exists("library/cachers")); source("../example.R", echo = TRUE)')
echo "The cold install and the example took $(($(date +%s) - started)) seconds."
[ -z "$(ls -A "$user/cargo home")" ] || { echo "The build wrote into the cargo home." >&2 && exit 1; }
[ ! -e "$user/home/.cargo" ] || { echo "The build wrote into the home directory." >&2 && exit 1; }

echo "== With remotes::install_git(), from a local git URL"
mkdir "$place/repository" "$place/library"
git ls-files -z --cached --others --exclude-standard | tar -cf - --null --ignore-failed-read -T - |
  tar -xf - -C "$place/repository"
(
  cd "$place/repository"
  git init -q && git add -A && git -c user.name=trial -c user.email=trial@invalid commit -q -m "Trial"
  # The crates' build is borrowed, since the first trial has shown a cold one.
  export CARGO_TARGET_DIR="$target_dir" R_LIBS="$place/library:$place/others"
  cd "$place"
  Rscript -e 'remotes::install_git(URLencode(paste0("file://", normalizePath("repository"))), git = "external", dependencies = FALSE, upgrade = "never", quiet = TRUE)' \
    -e 'stopifnot(dir.exists("library/cachers")); source("example.R")'
)

echo "== With devtools, and no installed cachers"
cd "$root"
CARGO_TARGET_DIR="$target_dir" R_LIBS="$place/others" Rscript \
  -e 'devtools::load_all(quiet = TRUE); kept <- cache_disk(); devtools::load_all(quiet = TRUE); rm(kept); invisible(gc())' \
  -e 'devtools::test(filter = "conditions|print", reporter = "check", stop_on_failure = TRUE)'
