# The fault tests at length: crowds, 1,500 kills, a race through layers, 20,000 damaged files, and databases.

library(cachers)
for (helper in c("available", "caches", "processes", "faults", "layers")) {
  source(sprintf("tests/testthat/helper-%s.R", helper))
}
set.seed(1)

totals <- new.env()
totals$wrong <- 0
totals$audits_failed <- 0

fault_counts <- c("unknown_files", "locks_held", "unnoticed", "not_repaired", "late", "over_limit")

# `work(dir)` gives named counts.
run <- function(title, make, work) {
  dir <- tempfile("stress")
  counts <- work(dir)
  tell(title, counts, audit(dir, make))
}

tell <- function(title, counts, amiss = NULL) {
  cat(sprintf(
    "%s\n  %s\n  audit: %s\n", title, paste0(gsub("_", " ", names(counts)), ": ", counts, collapse = ", "),
    if (length(amiss) == 0L) "nothing is amiss" else toString(amiss)
  ))
  faults <- counts[names(counts) %in% fault_counts]
  totals$wrong <- totals$wrong + counts[["wrong"]]
  totals$audits_failed <- totals$audits_failed + (length(amiss) > 0L || any(faults > 0))
}

makers <- list(
  "our format" = cache_disk, "a custom format" = custom_disk,
  "the mapped format, by cost" = function(...) mapped_disk(..., evict = "cost")
)
for (format in names(makers)) {
  make <- makers[[format]]
  run(paste("8 processes in", format), make, function(dir) {
    counts <- in_forks(8L, function(number) crowd_member(make(dir, max_n = 25, prune_rate = 5), 5000L))
    c(operations = 8 * 5000, Reduce(`+`, counts))
  })
  run(paste("kill -9 in", format), make, function(dir) kill_writers(dir, 500L, make))
}
run("A reader and a writer on two shared layers", cache_disk, function(dir) {
  race_layers(cache_layered(cache_disk(), cache_disk(dir)), 10000L)
})
for (format in names(makers)[-2L]) {
  make <- makers[[format]]
  run(paste("Damaged files in", format), make, function(dir) c(files = 10000, damage_entries(dir, 10000L, make)))
}

source("tools/stress-dbi.R")
for (kind in dbi_kinds) {
  runs <- stress_database(kind)
  for (title in names(runs)) tell(paste(title, "on", kind), runs[[title]])
}

cat(sprintf("\nWrong values: %d. Failed audits: %d.\n", totals$wrong, totals$audits_failed))
quit(status = as.integer(totals$wrong + totals$audits_failed > 0))
