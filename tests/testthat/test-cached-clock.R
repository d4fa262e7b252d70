# The date and the time.

test_that("code that reads the date depends on the date, also inside a package or another cached call", {
  # These two zones never have the same date.
  withr::local_envvar(TZ = "Etc/GMT+12")
  local_packages(write_package("dated", quote({
    day <- function() format(Sys.Date())
  }), Repository = "CRAN"))
  for (setup in alist(
    f <- function() Sys.Date(), c(day <- asNamespace("dated")$day, f <- function() day()),
    c(inner <- cached(function() as.double(Sys.Date())), inner(), f <- function() inner())
  )) {
    Sys.setenv(TZ = "Etc/GMT+12")
    eval(bquote(expect_follows(.(setup), g(), Sys.setenv(TZ = "Etc/GMT-14"))))
  }
})

helpers <- quote({
  now <- function() Sys.time()
  say <- function(...) message(format(now()), ...)
  timer <- list(read = function() Sys.time())
  age <- function(x) UseMethod("age")
  age.default <- function(x) Sys.time() - x # nolint: object_name_linter.
})
with_helpers <- function() do.call(program, list(helpers))

test_that("a time that only reaches a message or a log does not matter", {
  for (body in alist(
    { started <- Sys.time(); y <- 2; message(Sys.time() - started); y }, # nolint
    { say("start"); 2 }, # nolint
    { spent <- system.time(y <- 2); if (spent[[3L]] > 5) warning("slow"); y }, # nolint
    { started <- proc.time(); on.exit(say(proc.time() - started)); 2 }, # nolint
    { stamp <- function() date(); cat(stamp(), file = nullfile()); 2 }, # nolint
    { for (i in 1:2) lapply(1:2, function(j) say(j)); 2 } # nolint
  )) {
    p <- with_helpers()
    g <- cached(as.function(list(body), p))
    expect_identical(suppressMessages(c(g(), g(), cache_of(g)$stats()$hits)), c(2, 2, 1), label = deparse1(body))
  }
})

test_that("a result that may hold or depend on the time needs a `ttl`, or to ignore it", {
  for (body in alist(
    Sys.time(), now() > 0, timer$read(), age(1), sapply(1:2, function(i) now()), proc.time()[[3L]], date(),
    system.time(1), { if (now() > 0) return(1); 2 }, { d <- list(); d$at <- now(); d }, # nolint
    { n <- 0; while (now() < 0) n <- n + 1; n }, { base::set.seed(now()); 1 } # nolint
  )) {
    withr::local_preserve_seed()
    f <- as.function(list(body), with_helpers())
    cache <- cache_mem()
    for (allowing in list(cached(f, cache, ttl = 500), cached(f, cache, ignore = "Sys.time"))) {
      expect_silent(expect_identical(allowing(), allowing()))
    }
    cache$reset()
    g <- cached(f, cache)
    expect_uncached(g(), g, "Give it a `ttl`")
  }
})

test_that("a package's function that gives the time counts, and one that times its work does not", {
  local_packages(write_package("timed", quote({
    is_over <- function(deadline) Sys.time() > deadline
    fit <- function(x) {
      started <- Sys.time()
      list(x = x, spent = Sys.time() - started)
    }
  }), Repository = "CRAN"))
  p <- program(is_over = asNamespace("timed")$is_over, fit = asNamespace("timed")$fit, {
    g <- cached(function() is_over(0))
    fitted <- cached(function() fit(1))
  })
  expect_uncached(p$g(), p$g, "depend on the time")
  expect_silent(expect_identical(p$fitted(), p$fitted()))
})

test_that("an outer call allows for the time if the inner one does, and a stored time needs the allowance", {
  p <- program(cache = cache_mem(), {
    f <- function() Sys.time()
    lasting <- cached(f, cache, ttl = 500)
    plain <- cached(f, cache)
    around_lasting <- cached(function() lasting())
    around_plain <- cached(function() plain())
  })
  expect_silent(expect_identical(p$around_lasting(), p$around_lasting()))
  suppressMessages(expect_gt(p$plain(), p$lasting()))
  expect_uncached(p$around_plain(), p$around_plain, "depend on the time")
})
