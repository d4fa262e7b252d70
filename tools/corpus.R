# Checks `cached()` on code that we did not write: the examples on the help pages of installed packages.
# Usage: Rscript tools/corpus.R [--quick] [package ...]
#
# Each page runs plainly, and then cold and warm with the functions that it documents wrapped in `cached()`.
# Its statements are compared one by one, but for those that differ between plain runs.

source("tools/corpus/limits.R")

usual_packages <- c("base", "stats", "utils", "dplyr", "data.table", "ggplot2", "lme4", "Matrix", "igraph", "tibble")
quick_packages <- c("stats", "dplyr", "data.table")
# The quick run takes one page in so many.
quick_step <- 8L
least_hit_rate <- 0.97

arguments <- commandArgs(trailingOnly = TRUE)
is_quick <- "--quick" %in% arguments
packages <- setdiff(arguments, "--quick")
if (length(packages) == 0L) packages <- if (is_quick) quick_packages else usual_packages

# A package's pages share one process, and each runs in a fork of it.
check_package <- function(package, step) {
  # Not under the global environment, where a page may have wrapped `c()` or `[`.
  runner <- new.env(parent = baseenv())
  for (file in c("pages.R", "compare.R")) sys.source(file.path("tools/corpus", file), runner)
  library(package, character.only = TRUE)
  loadNamespace("cachers")
  pages <- runner$pages_of(package)
  pages <- pages[seq_along(pages) %% step == 0L]
  do.call(rbind, parallel::mclapply(pages, runner$check_page_apart, mc.cores = 2L, mc.preschedule = FALSE))
}

shares <- function(rows) {
  counts <- colSums(rows[c("statements", "errors", "differences", "refusals", "calls", "hits", "uncached")])
  # A call that draws a plot says that it is not cached, and is no miss.
  hit_rate <- counts[["hits"]] / (counts[["calls"]] - counts[["uncached"]])
  data.frame(pages = sum(rows$statements > 0), t(counts), hit_rate = round(hit_rate, 3L))
}

rows <- do.call(rbind, lapply(packages, function(package) {
  callr::r(check_package, list(package, if (is_quick) quick_step else 1L), env = c(callr::rcmd_safe_env(), TZ = "UTC"))
}))
dir.create("build", showWarnings = FALSE)
utils::write.csv(rows, "build/corpus.csv", row.names = FALSE)

rows$limit <- limit_of(rows$package, rows$page)
is_faulty <- rows$errors + rows$differences > 0
lines <- sprintf("%s, ?%s: %s", rows$package, rows$page, ifelse(is.na(rows$limit), rows$faults, rows$limit))
writeLines(c("Pages that meet a limit which ?cached states:", paste0("  ", lines[is_faulty & !is.na(rows$limit)])))
writeLines(c("Faults:", paste0("  ", lines[is_faulty & is.na(rows$limit)])))

rows[!is.na(rows$limit), c("errors", "differences")] <- 0
total <- shares(rows)
print(rbind(do.call(rbind, lapply(split(rows, rows$package), shares)), all = total), width = 120L)
faults <- total$errors + total$differences
cat(sprintf("%.0f passed, %.0f failed\n", total$statements - faults, faults))
quit(status = as.integer(faults > 0 || total$hit_rate < least_hit_rate))
