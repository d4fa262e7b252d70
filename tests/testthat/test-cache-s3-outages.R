# What cache_s3() does when the server is slow, failing or down.

skip_if_not_installed("curl")

test_that("409, 429, 5xx and cut connections are tried again", {
  server <- local_s3()
  cache <- s3_cache(server, on_error = "stop")
  value <- sqrt(1:1e5)
  faults <- c(lapply(c(409, 429, 500, 503), function(status) list(status = status)), list(list(cut = "before")))
  for (fault in faults) {
    server$obey(c(fault, times = 3))
    expect_true(cache$set("a", value))
  }
  for (fault in c(faults, list(list(cut = "middle")))) {
    server$obey(c(fault, times = 3))
    expect_identical(cache$mget(c("a", "b"), NULL), list(a = value, b = NULL))
  }
})

test_that("`timeout` bounds silence and retries, and not a transfer that keeps moving", {
  server <- local_s3()
  prefix <- filled(s3_cache(server), "a")$info()$prefix
  make <- function() s3_cache(server, prefix = prefix, timeout = 1, on_error = "stop")
  server$obey(list(trickle = 0.25))
  expect_identical(make()$get("a"), "a")
  server$obey(list(delay = 60))
  expect_cachers_error(within_a_minute(make()$get("a")), "unavailable", "no answer within 1 seconds")
  server$obey(list(status = 503, code = "SlowDown"))
  requests <- server$requests(expect_cachers_error(make()$get("a"), "unavailable", "HTTP 503 SlowDown"))
  expect_true(nrow(requests) %in% 2:12)
})

test_that("an outage gives one warning and misses at once, and ends with the server's return", {
  server <- local_s3()
  cache <- filled(s3_cache(server, timeout = 0.2), "a")
  for (fault in list(list(status = 500), list(cut = "before"))) {
    server$obey(fault)
    expect_miss(expect_one_warning(cache$get("a"), "unavailable", "The bucket \"test\" is unavailable"))
    requests <- server$requests(expect_no_warning(results <- list(
      cache$set("b", 1), cache$mset(list(b = 1)), cache$get_or_set("b", 2), cache$keys(), cache$exists("a")
    )))
    expect_identical(results, list(FALSE, FALSE, 2, character(), FALSE))
    expect_lte(NROW(requests), 2L)
    for (call in alist(cache$take("a"), cache$set_if_absent("b", 1), cache$remove("a"), cache$reset())) {
      expect_cachers_error(eval(call), "unavailable")
    }
    server$obey()
    expect_no_warning(wait_until(identical(cache$get("a"), "a")))
  }
})

test_that("a server that has stopped is an outage", {
  server <- local_server(start_s3())
  cache <- filled(s3_cache(server), "a")
  server$halt()
  expect_miss(expect_one_warning(cache$get("a"), "unavailable", "connect"))
})

test_that("a value that the server finds too large is no outage", {
  server <- local_s3()
  cache <- filled(s3_cache(server), "a")
  server$obey(list(match = "^PUT", status = 400, code = "EntityTooLarge"))
  expect_false(expect_one_warning(cache$set("a", 1), "not_stored", "too large"))
  expect_identical(cache$get("a"), "a")
})

test_that("a full server refuses each write at once, and still gives hits", {
  server <- local_s3()
  cache <- filled(s3_cache(server), "a")
  server$obey(list(match = "^PUT", status = 507, code = "XMinioStorageFull"))
  requests <- server$requests(
    results <- expect_one_warning(list(cache$set("b", 1), cache$get("a"), cache$set("c", 1)), "unavailable", "is full")
  )
  expect_identical(list(results, nrow(requests)), list(list(FALSE, "a", FALSE), 3L))
})

test_that("a 404 or a 403 that is not S3's own is an outage, and no absent key", {
  server <- local_s3()
  for (reply in list(list(404, "<html>Not here</html>"), list(404, ""), list(403, "Blocked by the proxy"))) {
    server$obey(list(status = reply[[1L]], body = reply[[2L]]))
    expect_cachers_error(s3_cache(server)$remove("a"), "unavailable", "the reply is not S3's")
    expect_miss(expect_one_warning(s3_cache(server)$get("a"), "unavailable", paste("HTTP", reply[[1L]])))
  }
})

test_that("a key that fails in a batch of removals is tried again", {
  server <- local_s3()
  cache <- filled(s3_cache(server), c("a", "b"))
  prefix <- cache$info()$prefix
  body <- sprintf("<DeleteResult><Error><Key>%s/b.rds</Key><Code>InternalError</Code></Error></DeleteResult>", prefix)
  server$obey(list(match = "^POST", status = 200, body = body), list(match = "^DELETE", status = 500, times = 1))
  expect_true(cache$reset())
  # The server only pretended to remove the other.
  expect_identical(basename(server$objects(prefix)), "a.rds")
})

test_that("an archived object is a miss, and blocks nothing", {
  server <- local_s3()
  cache <- s3_cache(server, max_size = 1000, on_error = "stop")
  for (key in c("a", "b", "c")) {
    path <- sprintf("/test/%s/%s.rds", cache$info()$prefix, key)
    cache$set(key, key)
    server$ask("PUT", path, server$ask("GET", path)$content, "x-amz-storage-class: GLACIER")
  }
  expect_identical(list(cache$get("a", NULL), cache$take("a", NULL), cache$keys()), list(NULL, NULL, character()))
  expect_true(cache$prune() && cache$set("a", 1) && cache$set_if_absent("b", 2))
  expect_identical(c(cache$get_or_set("c", 3), cache$get("c"), cache$size()), c(3, 3, 3))
})

test_that("a wait can be interrupted, and the cache works afterwards", {
  server <- local_s3()
  cache <- filled(s3_cache(server, timeout = 50), "a")
  server$obey(list(match = "/b.rds", delay = 60))
  server$requests(NULL)
  waiter <- local_process(function(cache) {
    c(tryCatch(cache$get("b"), interrupt = function(condition) "interrupted"), cache$get("a"))
  }, cache)
  wait_until(length(server$ask("GET", "/_log")$content) > 2L)
  waiter$interrupt()
  expect_identical(result_of(waiter), c("interrupted", "a"))
})
