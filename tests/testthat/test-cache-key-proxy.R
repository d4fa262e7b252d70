# Classes that say how they count.

test_that("a class counts by its proxy in cache_key(), also inside a list, and apart from another class", {
  assign("cache_key_proxy.trial_query", function(x) x$sql, globalenv())
  withr::defer(rm("cache_key_proxy.trial_query", envir = globalenv()))
  query <- function(sql, tag, class = NULL) structure(list(sql = sql, tag = tag), class = c(class, "trial_query"))
  expect_identical(cache_key(list(query("a", 1))), cache_key(list(query("a", 2))))
  keys <- c(cache_key(query("a", 1)), cache_key(query("b", 1)), cache_key(query("a", 1, "other")), cache_key("a"))
  expect_length(unique(keys), 4L)
})

test_that("a package's method lets cached() follow state behind a pointer, in an argument and in a variable", {
  local_packages(write_package("proxied", quote({
    new_gauge <- function(file) structure(list(file = file, pointer = methods::new("externalptr")), class = "gauge")
    level <- function(gauge) Sys.getenv(gauge$file)
    Proxy <- function(x) level(x) # nolint: object_name_linter.
  }), Repository = "CRAN", namespace = c(
    "export(new_gauge, level)", "S3method(cachers::cache_key_proxy, gauge, Proxy)"
  )))
  withr::local_envvar(TRIAL_LEVEL = "1")
  scope <- function() program(NULL, new_gauge = asNamespace("proxied")$new_gauge, level = asNamespace("proxied")$level)
  expect_follows(f <- function(x) level(x), g(new_gauge("TRIAL_LEVEL")), Sys.setenv(TRIAL_LEVEL = "2"), scope = scope())
  expect_follows(
    c(gauge <- new_gauge("TRIAL_LEVEL"), f <- function() level(gauge)), g(), Sys.setenv(TRIAL_LEVEL = "3"),
    scope = scope()
  )
})

test_that("a method may give back the object with less in it", {
  assign("cache_key_proxy.trial_stamped", function(x) `attr<-`(x, "stamp", NULL), globalenv())
  withr::defer(rm("cache_key_proxy.trial_stamped", envir = globalenv()))
  stamped <- function(value, stamp) structure(value, stamp = stamp, class = "trial_stamped")
  g <- cached(function(x) sum(unclass(x)))
  expect_identical(c(g(stamped(1, "a")), g(stamped(1, "b")), g(stamped(2, "a"))), c(1, 1, 2))
  expect_identical(cache_of(g)$stats()$hits, 1)
})
