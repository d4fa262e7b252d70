# For the tests of the mapped format.

# On Windows, the vectors are copied.
has_views <- .Platform$OS.type != "windows"

skip_without_proc <- function() {
  testthat::skip_if_not(Sys.info()[["sysname"]] == "Linux", "Only Linux tells what is mapped and read.")
}

is_view <- function(x) {
  grepl("a mapped view", utils::capture.output(.Internal(inspect(x, 0L, 0L)))[[1L]])
}

# The mappings that this process has of a directory's files. Linux alone tells.
mapping_count <- function(dir) {
  sum(grepl(dir, readLines("/proc/self/maps"), fixed = TRUE))
}

wide_table <- function(rows = 20000L) {
  withr::with_seed(1, data.frame(
    x = c(NA, NaN, stats::rnorm(rows - 2L)), n = sample(c(1:100, NA), rows, replace = TRUE),
    flag = sample(c(TRUE, FALSE, NA), rows, replace = TRUE), day = as.Date("2020-01-01") + seq_len(rows) %% 900,
    group = factor(sample(letters[1:5], rows, replace = TRUE)),
    text = sample(c(month.name, "caf\u00e9", "", NA), rows, replace = TRUE)
  ))
}
