# Why a call is a miss, also in a new process.

# nolint start: object_usage_linter.
# As a report is rendered: everything is made anew. Gives what `explain()` prints after its lists.
render <- function(dir, call = NULL, explained = NULL, trim = quote(function(x) x), ttl = NULL) {
  withr::local_dir(dir)
  p <- program(ttl = ttl, cache <- cachers::cache_disk("cache"))
  p$trim <- eval(trim, p)
  within_program(p, sales <- function(year) trim(utils::read.csv("sales.csv"))$amount + year)
  within_program(p, g <- cachers::cached(sales, cache, ttl = ttl, tags = "sales"))
  eval(call, p)
  if (!is.null(explained)) ending_of(eval(explained, p))
}

ending_of <- function(code) {
  lines <- utils::capture.output(code)
  trimws(sub(", under key [0-9a-f-]+", "", lines[-seq_len(grep("^  data in a database", lines))]))
}

local_report <- function(frame = parent.frame()) {
  dir <- withr::local_tempdir(.local_envir = frame)
  writeLines(c("amount", "1"), file.path(dir, "sales.csv"))
  dir
}

miss_for <- function(...) c("Changed since the last call:", ..., "This call is a miss.")
explaining <- function(year) bquote(cachers::cache_of(g)$explain(.(year)))

test_that("explain() compares with the last stored call, and names what has changed", {
  dir <- local_report()
  expect_identical(
    render(dir, NULL, explaining(2020)), c(no_call_yet, "This call is a miss: no result is stored for it.")
  )
  expect_identical(render(dir, NULL, quote(cachers::cache_of(g)$explain())), "There has been no call yet.")
  in_process(render, dir, quote(c(g(2020), g(2021))))
  expect_identical(render(dir, NULL, explaining(2020)), "This call is a hit.")
  expect_identical(render(dir, NULL, explaining(2022)), miss_for("argument `year` differs"))
  edited <- quote(function(x) x[1L, , drop = FALSE])
  expect_identical(render(dir, NULL, explaining(2021), edited), miss_for("helper `trim` was edited"))

  writeLines(c("amount", "22"), file.path(dir, "sales.csv"))
  expect_identical(render(dir, NULL, explaining(2020)), miss_for("file `sales.csv` changed"))
  expect_identical(
    render(dir, NULL, explaining(2021), edited), miss_for("helper `trim` was edited", "file `sales.csv` changed")
  )
  expect_identical(
    render(dir, NULL, quote(cachers::cache_of(g)$explain())),
    c("Changed since the last call:", "file `sales.csv` changed")
  )
})

test_that("explain() says that a result expired, was thrown out or was evicted", {
  endings <- list(
    "the result was thrown out" = quote(cachers::cache_of(g)$remove(1)),
    "the result was thrown out" = quote(cachers::cache_of(g)$reset()),
    "the result was thrown out" = quote(c(g(2), cachers::cache_of(g)$remove(1))),
    "the result was thrown out with tag \"sales\"" = quote(cachers::cache_invalidate(cache, "sales")),
    "the result was evicted, or removed by its key" = quote(cache$remove(cache$keys()))
  )
  for (index in seq_along(endings)) {
    dir <- local_report()
    render(dir, call("{", quote(g(1)), endings[[index]]))
    expect_identical(render(dir, NULL, explaining(1)), miss_for(names(endings)[[index]]))
  }
  dir <- local_report()
  render(dir, quote(c(g(1), Sys.sleep(0.15))), ttl = 0.1)
  expect_identical(render(dir, NULL, explaining(1), ttl = 0.1), miss_for("the result expired"))
})

test_that("explain() finds the last call of a function that was written inside cached() and then edited", {
  p <- program(cache = cache_disk(), fit <- cachers::cached(function(x) x + 1, cache))
  p$fit(1)
  within_program(p, fit <- cachers::cached(function(x) x + 2, cache))
  expect_identical(ending_of(within_program(p, cachers::cache_of(fit)$explain(1))), miss_for("its own code was edited"))
})

test_that("explain() names the fact in which this caller differs, and an inner function that was reset", {
  withr::local_seed(1)
  p <- program({
    inner <- cachers::cached(draw <- function() stats::runif(1))
    g <- cachers::cached(function() inner())
  })
  p$g()
  explained <- function() within_program(p, cachers::cache_of(g)$explain())
  expect_match(ending_of(explained()), "the random stream changed", all = FALSE)
  cache_of(p$inner)$reset()
  expect_match(ending_of(explained()), "thrown out with the results of", all = FALSE)
})
# nolint end
