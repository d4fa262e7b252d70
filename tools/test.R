# Runs the testthat suite on the installed package. In CI, a skipped test is a failure.
#
# testthat's own parallel mode sends each expectation to the main process, which takes about as long as checking it.
# Here each process takes the next file that nobody has claimed, and reports once for each file.

Sys.setenv(NOT_CRAN = "true", TESTTHAT_PARALLEL = "false")
# Many tests wait for other processes, so it pays to run more files at once than there are cores.
process_count <- as.integer(Sys.getenv("TESTTHAT_CPUS", "4"))

test_names <- function(filter) {
  names <- sub("^test-(.*)[.]R$", "\\1", list.files("tests/testthat", "^test-.*[.]R$"))
  slowest <- strsplit(read.dcf("DESCRIPTION", "Config/testthat/start-first"), ",\\s*")[[1L]]
  grep(c(filter, "")[[1L]], union(intersect(slowest, names), names), value = TRUE)
}

# Gives a row of counts for each file that this process has run.
run_unclaimed <- function(names, claims) {
  library(testthat)
  helpers <- testthat::test_env("cachers")
  testthat::source_test_helpers("tests/testthat", helpers)
  options(cachers_tests.keeps_servers = TRUE)
  on.exit(helpers$stop_shared_servers())
  run_file <- function(name) {
    report <- tempfile()
    reporter <- testthat::SummaryReporter$new(file = report, show_praise = FALSE, omit_dots = TRUE)
    started <- Sys.time()
    tests <- as.data.frame(testthat::test_file(
      sprintf("tests/testthat/test-%s.R", name),
      reporter = reporter, package = "cachers", env = helpers, load_package = "installed", load_helpers = FALSE
    ))
    # The reporter also knows of what happens outside a test, as when a whole file is skipped.
    counts <- c(
      passed = sum(tests$passed), failed = reporter$failures$size(), warned = reporter$warnings$size(),
      skipped = reporter$skips$size()
    )
    summary <- sprintf("%s: %d passed, in %.0f s", name, counts[["passed"]], difftime(Sys.time(), started, units = "s"))
    writeLines(c(summary, if (sum(counts) > counts[["passed"]]) readLines(report, warn = FALSE)))
    counts
  }
  do.call(rbind, lapply(names, function(name) if (dir.create(file.path(claims, name), FALSE)) run_file(name)))
}

counts_of <- function(process) {
  process$wait()
  if (process$get_exit_status() != 0L) writeLines(readLines(process$get_error_file(), warn = FALSE))
  process$get_result()
}

names <- test_names(commandArgs(trailingOnly = TRUE))
if (length(names) == 0L) stop("No test file matches the filter.", call. = FALSE)
claims <- tempfile()
dir.create(claims)
processes <- replicate(min(process_count, length(names)), simplify = FALSE, {
  callr::r_bg(run_unclaimed, list(names, claims), stdout = "", stderr = tempfile())
})
counts <- colSums(do.call(rbind, lapply(processes, counts_of)))

writeLines(paste(counts, names(counts), collapse = ", "))
if (counts[["failed"]] + counts[["warned"]] > 0L) stop("Tests have failed or warned.", call. = FALSE)
if (counts[["skipped"]] > 0L && Sys.getenv("CI") == "true") stop("Tests may not be skipped in CI.", call. = FALSE)
