# Runs lintr on all R code, and checks that the files of R/ call each other in one direction only.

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

source("tools/call-cycles.R")
cycles <- call_cycles(list.files("R", full.names = TRUE))
writeLines(c(cycles, sprintf("R files: %d calls in circles", length(cycles))))
quit(status = as.integer(length(lints) + length(cycles) > 0L))
