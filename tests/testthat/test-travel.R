# Caches in other processes.

skip_if_not_installed("memoise")

# A cache with one entry, and a memoised function that has been called once and would not repeat itself.
travellers <- function() {
  draw <- memoise::memoise(local(function(n) stats::runif(n), baseenv()), cache = cache_mem())
  list(cache = filled(cache_mem(), "a"), draw = draw, drawn = draw(2))
}

# What happens abroad. It needs nothing but its argument.
visit <- local(envir = baseenv(), function(sent) {
  sent$cache$set("b", sent$cache$get("a"))
  c(sent, list(drawn_abroad = sent$draw(2), more = sent$draw(3), is_attached = "package:cachers" %in% search()))
})

expect_travelled <- function(returned, sent) {
  testthat::expect_identical(returned$drawn_abroad, sent$drawn)
  testthat::expect_identical(returned$draw(3), returned$more)
  testthat::expect_identical(returned$cache$get("b"), "a")
  testthat::expect_false(sent$cache$exists("b"))
}

test_that("they travel through saveRDS()", {
  sent <- travellers()
  file <- withr::local_tempfile()
  saveRDS(sent, file)
  expect_travelled(visit(readRDS(file)), sent)
})

test_that("they travel to a callr process that never attached the package, and back", {
  sent <- travellers()
  returned <- callr::r(visit, list(sent))
  expect_travelled(returned, sent)
  expect_false(returned$is_attached)
})

test_that("they travel to a future and back", {
  skip_on_cran()
  skip_if_not_installed("future")
  sent <- travellers()
  plan <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(plan))
  expect_travelled(future::value(future::future(visit(sent), seed = TRUE)), sent)
})

test_that("they travel to a fork and back", {
  skip_without_forks()
  both <- in_process(function(sent, visit) {
    sent$cache$get("a")
    list(in_forks(1L, function(number) visit(sent))[[1L]], sent)
  }, travellers(), visit)
  expect_travelled(both[[1L]], both[[2L]])
})

test_that("they can be built into another package", {
  skip_on_cran()
  source <- file.path(withr::local_tempdir(), "holder")
  library <- withr::local_tempdir()
  dir.create(file.path(source, "R"), recursive = TRUE)
  writeLines(c("Package: holder", "Version: 1.0", "Imports: cachers, memoise"), file.path(source, "DESCRIPTION"))
  writeLines("export(cache, draw, drawn)", file.path(source, "NAMESPACE"))
  writeLines(con = file.path(source, "R", "held.R"), c(
    "cache <- cachers::cache_mem()", "cache$set('a', 'a')",
    "draw <- memoise::memoise(function(n) stats::runif(n), cache = cachers::cache_mem())", "drawn <- draw(2)"
  ))
  callr::rcmd("INSTALL", c("-l", library, source), fail_on_status = TRUE)
  found <- callr::r(function(package) {
    holder <- loadNamespace(package)
    holder$cache$set("b", "b")
    list(holder$cache$mget(c("a", "b")), identical(holder$draw(2), holder$drawn))
  }, list("holder"), libpath = c(library, .libPaths()))
  expect_identical(found, list(list(a = "a", b = "b"), TRUE))
})

test_kinds("a copy in another process goes on sharing the store", function(make) {
  cache <- make()
  cache$set("a", 1, ttl = 600)
  left <- in_process(function(cache) seconds_left(filled(cache, "b"), "a"), cache)
  expect_equal(left, 600, tolerance = 0.05)
  expect_identical(cache$get("b"), "b")
}, shared_kinds)
