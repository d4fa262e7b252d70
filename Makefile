# Everything is built under build/, and the package is installed into build/library.
export R_LIBS := $(CURDIR)/build/library$(if $(R_LIBS),:$(R_LIBS))
export CARGO_TARGET_DIR := $(CURDIR)/build/cargo
export CACHERS_MOTO_PYTHON ?= $(CURDIR)/build/moto/bin/python
# Tests use accented text, which the C locale cannot spell.
export LANG ?= C.UTF-8

RUST = --manifest-path src/rust/Cargo.toml
FUZZ = --manifest-path fuzz/Cargo.toml
FUZZ_SECONDS = 600
# A shell starts background jobs with SIGINT ignored, and R 4.5 leaves it so. The tests send interrupts.
INTERRUPTIBLE = $(shell env --default-signal=INT echo env --default-signal=INT 2>/dev/null)

.PHONY: demo test test-rust test-r lint check check-cran check-current check-windows
.PHONY: bench bench-here corpus corpus-quick stress fuzz dist docs site install clean
.NOTPARALLEL:

demo: setup-demo install
	Rscript tools/demo.R

# The Rust tests need only a C compiler, so they run while the rest is installed.
test:
	command -v cc >/dev/null || $(MAKE) setup-build
	$(MAKE) test-rust & rust=$$!; $(MAKE) test-r; r=$$?; wait $$rust && exit $$r

test-rust:
	cargo test $(RUST) --package cachers-core --locked

# FILTER picks test files by a pattern: make test-r FILTER=cache-disk
# The package compiles while the servers and the other packages are installed.
test-r: setup-build
	$(MAKE) install & install=$$!; $(MAKE) setup-test; setup=$$?; wait $$install && exit $$setup
	$(INTERRUPTIBLE) Rscript tools/test.R $(if $(FILTER),'$(FILTER)')

lint: setup-lint install
	cargo fmt $(RUST) --all --check
	cargo fmt $(FUZZ) --check
	cargo check $(RUST) --workspace --locked
	cargo clippy $(RUST) --workspace --all-targets --locked -- -D warnings
	cargo clippy $(FUZZ) --all-targets --locked -- -D warnings
	Rscript tools/lint.R

check: setup-check lint check-cran
	sh tools/try-install.sh

check-cran: dist
	sh tools/check.sh

check-current:
	sh tools/with-current.sh sh tools/check-current.sh

check-windows:
	sh tools/check-windows.sh

# PARTS picks parts: make bench PARTS="small large". TRACES names a folder of access traces for the part "costs".
bench:
	sh tools/with-current.sh make install
	TRACES='$(abspath $(TRACES))' sh tools/with-current.sh Rscript bench/run.R $(PARTS)
	cp build/current/checkout/build/bench.csv build/

# The same with this machine's R and packages.
bench-here: setup-bench install
	TRACES='$(TRACES)' Rscript bench/run.R $(PARTS)

# PACKAGES picks installed packages: make corpus PACKAGES="stats dplyr"
corpus: setup-test install
	Rscript tools/corpus.R $(PACKAGES)

corpus-quick: setup-test install
	Rscript tools/corpus.R --quick

stress: setup-bench install
	Rscript tools/stress.R

fuzz: setup-build
	sh fuzz/run.sh $(FUZZ_SECONDS)

dist: setup-cran
	sh tools/dist.sh

docs: setup-docs
	Rscript -e 'roxygen2::roxygenise(load_code = "source")'

site: setup-docs install
	Rscript -e 'pkgdown::build_site(install = FALSE)'

# --preclean, since devtools leaves objects in src/ that were compiled for debugging.
install: setup-build
	mkdir -p build/library
	R CMD INSTALL --preclean --library=build/library .

setup-%:
	@sh tools/setup.sh $*

clean:
	sh cleanup
	rm -rf build docs src/*.o src/*.so src/rust/target
