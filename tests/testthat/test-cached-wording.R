# What users read from cached(). The snapshots leave out keys and versions, which differ between releases of R.

steady_text <- function(lines) {
  gsub("(package [[:alnum:].]+) [0-9.-]+", "\\1 <version>", gsub("[0-9a-f]{12}-[0-9a-f]{32}", "<key>", lines))
}

test_that("explain() lists what is tracked, what is not, and what has changed", {
  local_project()
  put("a.csv", 1)
  p <- program({
    rate <- 2
    log <- character()
    scale <- function(x) x * rate * getOption("trial.factor", 1)
    total <- function(x, verbose = FALSE) scale(x) + utils::read.csv("a.csv")$n + length(log)
    g <- cachers::cached(total, ignore = c("verbose", "log"))
  })
  expect_snapshot(transform = steady_text, {
    cache_of(p$g)$explain()
    p$g(1)
    cache_of(p$g)$explain(1)
    p$rate <- 3
    cache_of(p$g)$explain(2)
  })
})

test_that("a call that is not cached says why, and what to write", {
  local_project()
  put("a.csv", 1)
  p <- program({
    n <- 0
    next_id <- function() n <<- n + 1
    append_row <- function() writeLines(c(readLines("a.csv"), "2"), "a.csv")
    first_line <- function(con) readLines(con, 1L)
    twice <- function(x) 2 * x
  })
  con <- withr::local_connection(textConnection(c("a", "b")))
  expect_snapshot(transform = steady_text, {
    within_program(p, cachers::cached(next_id)())
    within_program(p, cachers::cached(append_row)())
    within_program(p, cachers::cached(first_line))(con)
    within_program(p, cachers::cached(twice, ignore = "typo")(1))
  })
})

test_that("each reason for not caching has its text", {
  reasons <- sort(names(c(uncached_reasons, session$reasons)), method = "radix")
  expect_snapshot(for (reason in reasons) writeLines(uncached_reason(list(reason = reason, subject = "variable `x`"))))
})

test_that("what cached() refuses is named, with the cause", {
  refusal <- function(code) writeLines(conditionMessage(tryCatch(code, cachers_error = identity)))
  expect_snapshot({
    refusal(cached("mean"))
    refusal(cached(function() parent.frame()$x))
    refusal(cached(setwd))
    refusal(cached(mean, unpack = identity))
  })
})
