test_kinds("a date-time as `ttl` is a fixed deadline, however long the value takes", function(make) {
  cache <- make()
  deadline <- Sys.time() + 500
  slowly <- function(value) if (is.null(Sys.sleep(0.3))) value
  cache$set("a", 1, ttl = deadline)
  cache$mset(list(b = 2), ttl = as.POSIXlt(deadline))
  expect_true(cache$set_if_absent("c", 3, ttl = deadline))
  expect_identical(cache$get_or_set("d", slowly(4), ttl = deadline), 4)
  expires <- vapply(letters[1:4], function(key) as.double(cache$key_info(key)$expires), 0)
  expect_lt(max(abs(expires - as.double(deadline))), 0.2)
  for (bad in list(deadline + 0:1, .POSIXct(NA_real_), Sys.Date())) {
    expect_cachers_error(cache$set("a", 1, ttl = bad), "argument", "`ttl`")
  }
})

test_that("a slow `write_fn` does not move a deadline", {
  cache <- cache_disk(write_fn = function(value, file) list(Sys.sleep(0.2), saveRDS(value, file)))
  deadline <- Sys.time() + 500
  cache$set("a", 1, ttl = deadline)
  expect_lt(abs(as.double(cache$key_info("a")$expires) - as.double(deadline)), 0.001)
})

test_kinds("a deadline in the past stores nothing, and leaves no older value", function(make) {
  cache <- filled(make(), c("a", "b", "kept"))
  past <- Sys.time() - 1
  expect_false(any(cache$set("a", 1, past), cache$mset(list(b = 2), past), cache$set_if_absent("c", 3, past)))
  expect_false(cache$set_if_absent("kept", 3, past))
  expect_identical(expect_silent(cache$get_or_set("d", 4, past)), 4)
  expect_identical(cache$keys(), "kept")
})

test_that("a deadline in the past evicts nothing and writes no file", {
  cache <- filled(cache_disk(max_n = 1, prune_rate = 1), "a")
  cache$set("b", 1, ttl = Sys.time() - 1)
  expect_identical(dir(cache$info()$dir), "a.rds")
})

test_that("a layer that is not ours gets a deadline as seconds", {
  given <- NULL
  layer <- list(get = function(key) key_missing(), set = function(key, value, ttl = NULL) given <<- ttl)
  cache_layered(layer)$set("a", 1, ttl = Sys.time() + 500)
  expect_equal(given, 500, tolerance = 0.05)
})

test_that("info() gives a difftime in seconds", {
  span <- as.difftime(5, units = "mins")
  shown <- c(
    cache_mem(max_age = span, max_idle = span)$info()[c("max_age", "max_idle")],
    cache_disk(max_age = span, max_idle = span)$info()[c("max_age", "max_idle")],
    cache_redis("redis://127.0.0.1:1", max_age = span, max_idle = span, timeout = span)$info()[
      c("max_age", "max_idle", "timeout")
    ],
    cache_layered(cache_mem(), max_idle = span)$info()["max_idle"], memoryCache(max_age = span)$info()["max_age"]
  )
  for (one in shown) expect_identical(one, as.difftime(300, units = "secs"))
})
