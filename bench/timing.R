# How the benchmark measures and reports.

now <- function() as.double(Sys.time())

# Each contender is a function that does one round. They take turns, and each
# one's result is its median round divided by `per`, in seconds.
# `before` may have a function for each, which is not timed.
take_turns <- function(contenders, rounds, per = 1, collect = FALSE, before = NULL) {
  contenders <- lapply(contenders, compiler::cmpfun)
  time_one <- function(number) {
    contender <- contenders[[number]]
    if (!is.null(before)) before[[number]]()
    if (collect) gc()
    started <- now()
    contender()
    now() - started
  }
  for (contender in contenders) contender()
  times <- replicate(rounds, vapply(seq_along(contenders), time_one, 0))
  stats::setNames(apply(matrix(times, length(contenders)), 1L, stats::median) / per, names(contenders))
}

# Runs `make_round(constructor)` for ours and for cachem's constructor of this name.
against_cachem <- function(name, make_round, ...) {
  constructors <- list(cachers = getExportedValue("cachers", name), cachem = getExportedValue("cachem", name))
  take_turns(lapply(constructors, make_round), ...)
}

hash_keys <- function(count) {
  quarter <- function() sprintf("%08x", sample.int(.Machine$integer.max, count, replace = TRUE))
  paste0(quarter(), quarter(), quarter(), quarter())
}

small_value <- function() list(value = stats::runif(10), visible = TRUE)

filled <- function(cache, keys) {
  for (key in keys) cache$set(key, small_value())
  cache
}

# Gives a function that gives `count` unused keys at each call.
key_supply <- function(count, calls) {
  batches <- replicate(calls, hash_keys(count), simplify = FALSE)
  used <- 0L
  function() {
    used <<- used + 1L
    batches[[used]]
  }
}

format_time <- function(seconds) {
  unit <- findInterval(seconds, c(1e-3, 1)) + 1L
  paste(format(signif(seconds * c(1e6, 1e3, 1)[[unit]], 3), big.mark = ","), c("us", "ms", "s")[[unit]])
}

format_mb <- function(bytes) sprintf("%.1f MB", bytes / 1e6)

results <- new.env()
results$rows <- list()

section <- function(title, columns = c("cachers", "cachem", "times as fast")) {
  results$section <- title
  cat(
    sprintf(
      "\n### %s\n\n| work | %s | target |\n| --- | --: | --: | --: | --- |\n", title, paste(columns, collapse = " | ")
    )
  )
}

# Prints one row. `at_least` or `at_most` is the target for `figure`.
report <- function(work, first, second, figure, at_least = NA, at_most = NA) {
  is_met <- if (is.na(at_least)) figure <= at_most else figure >= at_least
  target <- if (is.na(is_met)) {
    ""
  } else {
    paste0(if (is.na(at_least)) paste("at most", at_most) else paste("at least", at_least), if (!is_met) ", MISSED")
  }
  shown <- if (is.na(figure)) "" else format(signif(figure, 3), big.mark = ",")
  cat(sprintf("| %s | %s | %s | %s | %s |\n", work, first, second, shown, target))
  results$rows[[length(results$rows) + 1L]] <- data.frame(section = results$section, work, figure, is_met)
}

# How many times as fast the first is as the second.
report_speed <- function(work, times, at_least = NA) {
  report(work, format_time(times[[1L]]), format_time(times[[2L]]), times[[2L]] / times[[1L]], at_least = at_least)
}

# How many times the cost of the second the first has.
report_cost <- function(work, times, at_most = NA) {
  report(work, format_time(times[[1L]]), format_time(times[[2L]]), times[[1L]] / times[[2L]], at_most = at_most)
}

# Bytes from /proc, such as "VmRSS". `NA` on other systems than Linux.
process_bytes <- function(field) {
  lines <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  as.double(gsub("[^0-9]", "", lines[startsWith(as.character(lines), field)]))[1L] * 1024
}

# Memory is measured in a new process, whose heap has no slack from earlier work.
in_new_process <- function(measure, ...) {
  callr::r(function(measure, timing, ...) {
    source(timing)
    measure(...)
  }, list(measure, normalizePath("bench/timing.R"), ...))
}

# The most memory that storing a value takes, and that reading it takes, with the value itself.
report_peaks <- function(cache, bytes, at_most) {
  peak_of <- function(call, cache, bytes) {
    cache$set("small", 1)
    before <- process_bytes("VmRSS")
    # Random bits, which do not compress.
    value <- if (call == "set") sample.int(.Machine$integer.max, bytes / 4, replace = TRUE)
    stopifnot(if (call == "set") cache$set("large", value) else length(cache$get("large")) == bytes / 4)
    process_bytes("VmHWM") - before
  }
  for (call in c("set", "get")) {
    peak <- in_new_process(`environment<-`(peak_of, globalenv()), call, cache, bytes)
    work <- sprintf("peak memory of `%s()`; the value (times its size)", call)
    report(work, format_mb(peak), format_mb(bytes), peak / bytes, at_most = at_most)
  }
}
