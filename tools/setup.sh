#!/bin/sh
# Installs what a make target needs and the machine lacks, and says so first.
# Usage: setup.sh build|demo|bench|docs|test|lint|cran|check|mariadb
set -eu

# Each tool is <command or file>:<Debian package>.
tools="Rscript:r-base-dev cc:r-base-dev"
packages="fastmap rlang"
needs_moto=false

add() {
  case $1 in
    build) ;;
    demo) packages="$packages callr ggplot2 memoise processx shiny testthat withr" ;;
    bench)
      add demo
      tools="$tools redis-server:redis-server redis-cli:redis-tools redis-benchmark:redis-tools"
      tools="$tools postgres:postgresql python3:python3 setpriv:util-linux"
      packages="$packages cachem curl DBI jsonlite lme4 plumber RPostgreSQL RSQLite"
      needs_moto=true
      ;;
    docs)
      add demo
      tools="$tools pandoc:pandoc"
      packages="$packages knitr pkgdown rmarkdown roxygen2"
      ;;
    test)
      add bench
      tools="$tools chromedriver:chromium-driver chromium:chromium openssl:openssl pgbouncer:pgbouncer xz:xz-utils"
      packages="$packages bit64 codetools data.table dplyr future later Matrix pkgload promises R6 tibble"
      packages="$packages dbplyr digest fs glue haven igraph knitr openxlsx Rcpp readr readxl vroom xml2 yaml"
      ;;
    lint)
      add test
      packages="$packages lintr"
      ;;
    cran)
      add test
      tools="$tools c++:r-base-dev checkbashisms:devscripts pandoc:pandoc qpdf:qpdf tidy:tidy"
      tools="$tools pdflatex:texlive-latex-base xcolor.sty:texlive-latex-recommended ptmr8t.tfm:texlive-fonts-recommended"
      packages="$packages rmarkdown"
      ;;
    mariadb) tools="mariadbd:mariadb-server" packages="" ;;
    check)
      add cran
      tools="$tools git:git"
      packages="$packages devtools remotes"
      ;;
    *) echo "There is no set-up called '$1'." >&2 && exit 2 ;;
  esac
}
add "$1"

# Takes R packages on its input.
debian_names() {
  tr '[:upper:]' '[:lower:]' | sed 's/^/r-cran-/'
}

give_up() {
  printf '\nSet-up cannot go on: %s\n' "$1" >&2
  exit 1
}

# Debian keeps its servers off most users' paths.
has() {
  command -v "$1" >/dev/null 2>&1 || [ -x "/usr/sbin/$1" ] || ls /usr/lib/postgresql/*/bin/"$1" >/dev/null 2>&1
}

missing_tools() {
  for tool in $tools; do
    case ${tool%%:*} in
      *.*) kpsewhich "${tool%%:*}" >/dev/null 2>&1 ;;
      *) has "${tool%%:*}" ;;
    esac || echo "$tool"
  done
}

missing_packages() {
  if has Rscript; then
    Rscript -e 'for (name in commandArgs(TRUE)) if (!nzchar(system.file(package = name))) writeLines(name)' $packages
  else
    for package in $packages; do echo "$package"; done
  fi
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

has cargo || give_up "cargo is not on the PATH. Install Rust from https://rustup.rs."
if [ "$1" = lint ]; then
  for component in clippy:clippy fmt:rustfmt; do
    cargo "${component%%:*}" --version >/dev/null 2>&1 && continue
    echo "Installing Rust's ${component#*:} with rustup."
    rustup component add "${component#*:}" || give_up "install Rust's ${component#*:}, and run make again."
  done
fi

has_moto() {
  "$1" -c 'import flask_cors, moto' 2>/dev/null
}

if $needs_moto && { has_moto "${CACHERS_MOTO_PYTHON:-build/moto/bin/python}" || has_moto python3; }; then
  needs_moto=false
fi

wanted=$({
  missing_tools | cut -d: -f2
  if $needs_moto; then python3 -c 'import ensurepip' 2>/dev/null || echo python3-venv; fi
  missing_packages | debian_names
} | sort -u | tr '\n' ' ')
[ -n "$wanted" ] || $needs_moto || exit 0

if [ -n "$wanted" ] && has apt-get && { [ "$(id -u)" = 0 ] || has sudo; }; then
  echo "Installing with apt: $wanted"
  as_root apt-get update -qq &&
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $wanted ||
    echo "apt could not install them." >&2
fi

lacking=$(missing_tools | sed 's/\(.*\):\(.*\)/  \1 (on Debian, the package \2)/')
[ -z "$lacking" ] || give_up "install these, and run make again.
$lacking"

if $needs_moto; then
  echo "Installing into build/moto with pip: moto, a server that acts as S3."
  python3 -m venv build/moto && build/moto/bin/pip install --quiet 'moto[s3]>=5.1,<6' flask flask-cors ||
    give_up "install the Python packages moto, flask and flask-cors, and run make again."
fi

# Left over where there is no apt, or where R is not the one that apt installs for.
lacking=$(missing_packages | tr '\n' ' ')
if [ -n "$lacking" ]; then
  echo "Installing into build/library with install.packages(): $lacking"
  mkdir -p build/library
  Rscript -e 'repos <- sub("@CRAN@", "https://cloud.r-project.org", getOption("repos"), fixed = TRUE)' \
    -e 'install.packages(commandArgs(TRUE), lib = "build/library", repos = repos)' $lacking || true
  lacking=$(missing_packages | tr '\n' ' ')
  [ -z "$lacking" ] || give_up "these R packages could not be installed: $lacking"
fi
