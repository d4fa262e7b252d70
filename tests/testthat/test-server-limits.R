# A store on a server keeps to its limits under default settings.

test_that("in Redis, an entry with no other end lasts 30 days, unless `max_age = Inf` is given", {
  server <- shared_redis_server()
  days_left <- function(key) round(as.double(server$cli("ttl", paste0("life:", key))) / 86400)
  cache <- shared_redis_cache(prefix = "life")
  list(cache$set("a", 1), cache$mset(list(b = 1)), cache$set_if_absent("c", 1), round_trip(cache)$get_or_set("d", 1))
  cache$set("long", 1, ttl = 90 * 86400)
  shared_redis_cache(prefix = "life", max_idle = 60 * 86400)$set("idle", 1)
  expect_identical(unname(vapply(c(letters[1:4], "long", "idle"), days_left, 0)), c(30, 30, 30, 30, 90, 60))

  round_trip(shared_redis_cache(prefix = "life", max_age = Inf))$set("endless", 1)
  list(cache$get("endless"), cache$mget(c("a", "endless")), cache$entries())
  expect_identical(list(server$cli("ttl", "life:endless"), seconds_left(cache, "endless")), list("-1", Inf))
})

test_that("under volatile-lru, our entries make room and the app's writes go on", {
  server <- local_redis(c("--maxmemory", "6mb", "--maxmemory-policy", "volatile-lru"))
  cache <- cache_redis(server$url, compress = FALSE, on_error = "stop", timeout = 30)
  for (number in 1:200) cache$set(paste0("k", number), raw(1e5))
  expect_identical(server$cli("set", "visits", "1"), "OK")
  expect_gt(statistic(server, "evicted_keys"), 100)
})

test_that("writes hold a bucket to `max_size`, also when each cache object writes once", {
  server <- local_s3()
  for (is_fresh in c(FALSE, TRUE)) {
    first <- s3_cache(server, max_size = 2e4, compress = FALSE)
    for (number in 1:40) (if (is_fresh) round_trip(first) else first)$set(sprintf("k%02d", number), raw(900))
    expect_true(first$exists("k40") && !first$exists("k01"))
    expect_true(first$stats()$bytes %in% 17000:21000)
  }
})

test_that("a bucket is not listed without a limit, and seldom with one", {
  server <- local_s3()
  count_listings <- function(...) {
    cache <- s3_cache(server, ...)
    sum(grepl("list-type", server$requests(filled(cache, paste0("k", 1:40)))$text))
  }
  expect_identical(count_listings(), 0L)
  expect_lte(count_listings(max_size = 1e5), 2L)
})

test_that("a value over a bucket's `max_size` is refused, and evicts nothing", {
  cache <- filled(s3_cache(local_s3(), max_size = 1000, compress = FALSE), "a")
  expect_false(expect_one_warning(cache$set("b", raw(2000)), "not_stored", "`max_size` allows"))
  expect_identical(cache$keys(), "a")
})

test_that("a writer that may not list its bucket stores its values, and hears once that the limit is not kept", {
  server <- local_s3()
  cache <- s3_cache(server, max_size = 200)
  server$obey(list(match = "list-type", status = 403, code = "AccessDenied"))
  expect_one_warning(filled(cache, c("a", "b", "c")), "over_limit", "AccessDenied")
  expect_identical(cache$get("c"), "c")
})
