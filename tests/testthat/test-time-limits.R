# R lifts a time limit as it raises the error. If a cache went on after that one, the caller could run for ever.

run_out_of_time <- function(...) {
  list(...)
  setTimeLimit(elapsed = 0.01)
  on.exit(setTimeLimit())
  for (step in 1:3000) Sys.sleep(0.01)
}

# `expect_error()` would also take a warning that carries the error.
expect_time_limit <- function(code) {
  message <- tryCatch(paste("gave", class(code)), error = conditionMessage)
  testthat::expect_match(message, gettext("reached elapsed time limit", domain = "R"), fixed = TRUE)
}

test_that("a time limit is no miss, no failed copy and no value that was not stored", {
  slow_reads <- filled(cache_disk(read_fn = run_out_of_time), "a")
  slow_writes <- function() cache_mem(size_fn = run_out_of_time)
  expect_time_limit(slow_reads$get("a"))
  expect_time_limit(slow_writes()$get_or_set("a", 1))
  expect_time_limit(cache_layered(slow_writes(), filled(cache_mem(), "a"))$get("a"))
  expect_time_limit(cache_layered(slow_writes(), cache_mem())$get_or_set("a", 1))
})

test_that("a cached function does not take it for a cache that is out of order", {
  expect_time_limit(cached(function(x) x, list(get = run_out_of_time, set = function(key, value) NULL))(1))
  expect_time_limit(cached(function(x) x, cache_mem(size_fn = run_out_of_time))(1))
})

test_that("a limit that the user's function has set for itself is a failure like any other", {
  # As `R.utils::withTimeout()` raises it.
  give_up <- function(file) stop(errorCondition("reached elapsed time limit [elapsed=1s]", class = "TimeoutException"))
  expect_miss(filled(cache_disk(read_fn = give_up), "a")$get("a"))
})

test_that("a statement that meets it is not tried again, and connecting is no outage", {
  skip_if_not_installed("RSQLite")
  expect_time_limit(cache_dbi(run_out_of_time)$get("a"))
  results <- in_process(function(connect, run_out_of_time) {
    library(DBI)
    loadNamespace("RSQLite")
    next_statement <- list2env(list(is_slow = FALSE))
    slow <- methods::setClass("SlowConnection", contains = "SQLiteConnection")
    methods::setMethod("dbGetQuery", c("SlowConnection", "character"), function(conn, statement, ...) {
      if (next_statement$is_slow) run_out_of_time(next_statement$is_slow <- FALSE)
      methods::callNextMethod()
    })
    cache <- filled(cache_dbi(function() slow(connect())), "a")
    next_statement$is_slow <- TRUE
    c(tryCatch(cache$get("a"), error = conditionMessage), cache$get("a"))
  }, sqlite_connector(withr::local_tempfile()), `environment<-`(run_out_of_time, baseenv()))
  expect_identical(results, c(gettext("reached elapsed time limit", domain = "R"), "a"))
})

test_that("credentials that are still good do not hide it", {
  expect_time_limit(ask_for_credentials(run_out_of_time, "`credentials`", still_good = TRUE))
  expect_time_limit(ask_for_password(run_out_of_time, has_older = TRUE))
})
