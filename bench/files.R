# What it costs that `cached()` notices files.

folder <- tempfile("files")
dir.create(folder)
paths <- file.path(folder, sprintf("%03d.csv", 1:100))
for (path in paths) utils::write.csv(mtcars, path)
large <- file.path(folder, "large")
writeBin(stats::runif(25e6), large)
# Until its times have settled, a file is hashed at each look.
Sys.sleep(0.1)

as_script <- function(code) {
  eval(substitute(code), list2env(list(paths = paths, large = large), parent = globalenv()))
}

with_and_without <- function(f) {
  list(cachers::cached(f), cachers::cached(f, files = FALSE))
}

repeating <- function(g, calls, ...) {
  function() for (i in seq_len(calls)) g(...)
}

report_hit <- function(count) {
  functions <- with_and_without(as_script(function(count) length(lapply(paths[seq_len(count)], readLines))))
  wanted <- paths[seq_len(count)]
  rounds <- c(lapply(functions, repeating, 200, count), repeating(file.info, 200, wanted))
  times <- take_turns(rounds, rounds = 15, per = 200)
  added <- max(0, times[[1L]] - times[[2L]])
  work <- sprintf("added to a hit with %d file%s, as a share of `file.info()`", count, if (count > 1L) "s" else "")
  report(work, format_time(added), format_time(times[[3L]]), added / times[[3L]], at_most = 1.5)
}

# Each call has a new argument.
missing_always <- function(g) {
  count <- 0
  function() g(count <<- count + 1)
}

report_miss <- function(work, f, read) {
  rounds <- c(lapply(with_and_without(f), missing_always), function() rlang::hash_file(read))
  times <- take_turns(rounds, rounds = 25)
  added <- times[[1L]] - times[[2L]]
  report(work, format_time(times[[1L]]), format_time(times[[2L]]), 1000 * added)
  beyond <- 1000 * (added - times[[3L]])
  report("of those, ms beyond hashing the files", format_time(added), format_time(times[[3L]]), beyond, at_most = 5)
}

report_folder_hit <- function() {
  data <- tempfile("data")
  dir.create(data)
  on.exit(unlink(data, recursive = TRUE))
  for (path in file.path(data, sprintf("%04d.csv", 1:1000))) writeLines("1", path)
  Sys.sleep(0.1)
  g <- cachers::cached(as_script(function(data) length(lapply(list.files(data, full.names = TRUE), readLines))))
  bare <- function(data) file.info(list.files(data, full.names = TRUE), extra_cols = FALSE)
  times <- take_turns(list(repeating(g, 5, data), repeating(bare, 5, data)), rounds = 15, per = 5)
  report_cost("a hit on a folder of 1,000 files; `list.files()` and `file.info()`", times, 1.5)
}

section("Noticing files", c("with", "beside", "figure"))
report_hit(1L)
report_hit(100L)
report_folder_hit()
report_miss("ms added to a miss that reads one file", as_script(function(i) utils::read.csv(paths[[1L]])), paths[[1L]])
report_miss("ms added to a miss that lists and reads 100 files", as_script(function(i) {
  length(lapply(list.files(dirname(large), "csv$", full.names = TRUE), readLines))
}), paths)

looping <- with_and_without(as_script(function(i) {
  total <- length(readLines(paths[[1L]]))
  for (step in 1:2e6) total <- total + step %% 7
  total
}))
times <- take_turns(lapply(looping, missing_always), rounds = 15)
report("a miss with a long loop, as a share", format_time(times[[1L]]), format_time(times[[2L]]),
       times[[1L]] / times[[2L]], at_most = 1.1)

g <- cachers::cached(as_script(function() readBin(large, 0)))
started <- now()
invisible(g())
seconds <- now() - started
report("seconds for the first miss on a 200 MB file", format_time(seconds), "", seconds)
unlink(folder, recursive = TRUE)
