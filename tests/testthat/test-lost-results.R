# A value that has been computed is never lost to a write that fails.

over_quota <- function(...) cache_disk(..., write_fn = function(value, file) stop("quota"))

expect_given_with_warning <- function(code, cause) {
  warning <- testthat::expect_warning(value <- code, class = "cachers_warning_not_stored")
  testthat::expect_match(conditionMessage(warning), paste0("key \"a\" was not stored.*", cause))
  testthat::expect_identical(value, 42)
}

test_that("get_or_set gives its value whatever makes the write fail", {
  expect_given_with_warning(over_quota()$get_or_set("a", 42), "quota")
  expect_given_with_warning(cache_mem(size_fn = function(value) stop("no size"))$get_or_set("a", 42), "no size")
  cache <- cache_disk()
  expect_given_with_warning(cache$get_or_set("a", 41 + cache$destroy()), "destroyed")
  # There, the open claim can keep unlink() from removing the directory.
  skip_on_os("windows")
  cache <- cache_disk()
  expect_given_with_warning(cache$get_or_set("a", 42 + unlink(cache$info()$dir, recursive = TRUE)), "destroyed")
  server <- local_redis()
  cache <- cache_redis(server$url, on_error = "stop")
  expect_given_with_warning(cache$get_or_set("a", 41 + server$process$kill()), "unavailable")
})

test_that("the healthy layers get the value", {
  theirs <- list(get = function(key) key_missing(), set = function(key, value) stop("quota"))
  theirs$get_or_set <- function(key, value, ...) value + stop("quota")
  for (broken in list(over_quota(), theirs)) {
    for (at in 1:3) {
      healthy <- list(cache_mem(), cache_disk())
      layers <- append(healthy, list(broken), at - 1L)
      nested <- cache_layered(layers[[1L]], do.call(cache_layered, layers[-1L]))
      for (cache in list(do.call(cache_layered, layers), nested)) {
        for (layer in healthy) layer$reset()
        expect_given_with_warning(cache$get_or_set("a", 42), "quota")
        expect_identical(lapply(healthy, function(layer) layer$get("a")), list(42, 42))
      }
    }
  }
})
