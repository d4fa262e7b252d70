# The server's memory, and its limits on size.

skip_without_redis()

open_plain <- function(server, ...) cache_redis(server$url, ..., compress = FALSE, timeout = 30)

of_sizes <- function(sizes) {
  lapply(stats::setNames(nm = seq_along(sizes)), function(number) rep(as.raw(number %% 256), sizes[[number]]))
}

test_that("mget() does not evict what it reads", {
  server <- local_redis(c("--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru"))
  cache <- open_plain(server)
  values <- of_sizes(rep(2e5, 220))
  cache$mset(values)
  expect_true(identical(cache$mget(names(values)), values))
  expect_identical(statistic(server, "evicted_keys"), 0)
})

test_that("mget() stays within an output buffer limit, whatever the mix of sizes", {
  withr::local_seed(1)
  server <- local_redis()
  server$cli("config", "set", "client-output-buffer-limit", "normal 3mb 0 0")
  cache <- open_plain(server, max_idle = 1000, on_error = "stop")
  values <- of_sizes(c(rep(1, 1100), rep(4e5, 30), sample(c(8000:8200, rep(c(2e4, 1.5e6), c(300, 8))))))
  cache$mset(values)
  keys <- c(names(values), "absent", sample(names(values), 200))
  expect_true(identical(cache$mget(keys, NULL), stats::setNames(values[keys], keys)))
})

test_that("mget() gives whole values when they change after it has measured them", {
  server <- local_redis()
  server$cli("config", "set", "client-output-buffer-limit", "normal 3mb 0 0")
  cache <- open_plain(server)
  cache$mset(of_sizes(c(2e6, rep(2e4, 12))))
  later <- of_sizes(c(2e6, rep(1e6, 10), 10))
  proxy <- local_proxy(server)
  proxy$obey("GET 0 hold")
  reader <- local_process(function(cache) cache$mget(as.character(1:13), NULL), open_plain(proxy))
  wait_until(proxy$count("hold") == 1L)
  list(cache$mset(later), cache$remove("13"), proxy$obey())
  expect_true(identical(result_of(reader), c(later, list("13" = NULL))))
})

for (hidden in c("CONFIG", "INFO")) {
  test_that(paste("a value over a quarter of the server's memory is not sent, although it hides", hidden), {
    server <- local_redis(c("--maxmemory", "25mb", "--maxmemory-policy", "allkeys-lru", "--rename-command", hidden, ""))
    cache <- open_plain(server)
    cache$mset(numbered(500))
    expect_false(expect_one_warning(cache$set("k1", raw(14e6)), "not_stored", "quarter of the server's `maxmemory`"))
    expect_false(expect_one_warning(cache$mset(list(a = 1, b = raw(7e6), c = 2)), "not_stored", "key \"b\""))
    expect_length(suppressWarnings(cache$get_or_set("b", raw(7e6))), 7e6)
    expect_cachers_error(open_plain(server, on_error = "stop")$set("b", raw(7e6)), "value", "26214400 bytes")
    expect_cachers_error(cache$set_if_absent("b", raw(7e6)), "value", "`maxmemory`")
    expect_identical(list(cache$size(), cache$get("k1"), cache$set("b", raw(6e6))), list(502L, 1L, TRUE))
  })
}

test_that("a value over the server's limit for a string is refused clearly", {
  server <- local_redis(c("--proto-max-bulk-len", "1mb"))
  cache <- filled(open_plain(server, on_error = "stop"), "a")
  expect_cachers_error(cache$set("a", raw(2e6)), "value", "too large: Redis takes at most 1048576 bytes")
  expect_identical(cache$get("a"), "a")
  skip_on_cran()
  expect_false(expect_one_warning(open_plain(server)$set("a", raw(2^29)), "not_stored", "at most 536870912 bytes"))
})

test_that("a server that hangs up on one value is not out", {
  options <- c("--proto-max-bulk-len", "2mb", "--client-output-buffer-limit", "normal", "1mb", "0", "0")
  server <- local_redis(c(options, "--rename-command", "CONFIG", "HIDDEN"))
  # Valkey 9 would send a large value past the buffer, and so past its limit. Other servers lack this setting.
  server$cli("hidden", "set", "min-string-size-avoid-copy-reply", "0")
  cache <- open_plain(server)
  expect_false(expect_one_warning(cache$mset(list(a = 1, b = raw(3e6), c = 2)), "not_stored", "\"b\" is too large"))
  expect_true(cache$set("b", raw(1.5e6)))
  expect_miss(expect_one_warning(cache$get("b"), "unavailable", "a reply is too large"))
  expect_identical(cache$mget(c("a", "b", "c"), NULL), list(a = 1, b = NULL, c = 2))
})

test_that("a full server refuses writes with one warning, and still gives hits", {
  server <- local_redis()
  cache <- filled(cache_redis(server$url), c("a", "b"))
  server$cli("config", "set", "maxmemory", "1")
  expect_false(expect_one_warning(cache$set("a", 1), "unavailable", "`volatile-lru`, the default of most hosts"))
  results <- expect_silent(list(cache$get("a"), cache$set("a", 1), cache$get_or_set("c", 3), cache$remove("b")))
  expect_identical(results, list("a", FALSE, 3, TRUE))
  expect_cachers_error(cache$set_if_absent("c", 1), "unavailable", "OOM")
})
