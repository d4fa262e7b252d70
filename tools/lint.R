# Runs lintr on all R code, and checks the rules of layout that CONTRIBUTING.md gives.

library(cachers)
# So that the linter knows the names that tests and benchmarks take from their helpers.
suppressPackageStartupMessages(library(testthat))
helpers <- c(list.files("tests/testthat", "^helper-", full.names = TRUE), "bench/timing.R")
for (helper in helpers) source(helper)

files <- list.files(
  c("R", "tests", "bench", "tools", "inst", "vignettes"), "[.]R(md)?$", recursive = TRUE, full.names = TRUE
)
lints <- do.call(c, lapply(files, lintr::lint))
for (lint in lints) cat(sprintf("%s:%d: %s [%s]\n", lint$filename, lint$line_number, lint$message, lint$linter))
cat(sprintf("lintr: %d files, %d lints\n", length(files), length(lints)))

for (check in c("call-cycles", "callbacks", "named-packages", "rust-cycles")) source(sprintf("tools/%s.R", check))
faults <- c(
  call_cycles(list.files("R", full.names = TRUE)),
  rust_cycles("src/rust/src"), rust_cycles("src/rust/core/src"),
  callback_mismatches("src/rust/src/r/callbacks.rs", asNamespace("cachers")),
  named_packages(asNamespace("cachers"))
)
writeLines(c(faults, sprintf("layout: %d faults", length(faults))))
quit(status = as.integer(length(lints) + length(faults) > 0L))
