# Times the installed cachers beside the installed cachem, and prints Markdown tables.
# From the root of the repository: Rscript bench/run.R [part ...]

source("bench/timing.R")

all_parts <- c(
  "small", "large", "qs2", "mapped", "callers", "cached", "files", "growth", "layers", "costs", "floors", "scale",
  "redis", "dbi", "s3"
)
parts <- commandArgs(trailingOnly = TRUE)
parts <- if (length(parts) == 0L) all_parts else match.arg(parts, all_parts, several.ok = TRUE)

versions <- vapply(c("cachers", "cachem", "memoise", "shiny", "rlang"), function(name) {
  paste(name, utils::packageVersion(name))
}, "")
processor <- if (file.exists("/proc/cpuinfo")) grep("^model name", readLines("/proc/cpuinfo"), value = TRUE)
cat(sprintf(
  "R %s, %s; %s; %d cores of %s.\n", getRversion(), paste(versions, collapse = ", "), utils::osVersion,
  parallel::detectCores(), c(sub(".*: ", "", processor), R.version$arch)[[1L]]
))

for (part in parts) {
  set.seed(1)
  source(file.path("bench", paste0(part, ".R")))
}

rows <- do.call(rbind, results$rows)
dir.create("build", showWarnings = FALSE)
utils::write.csv(rows, "build/bench.csv", row.names = FALSE)
cat(sprintf("\nTargets met: %d of %d.\n", sum(rows$is_met, na.rm = TRUE), sum(!is.na(rows$is_met))))
