size_in_cache <- function(value) {
  cache <- cache_mem(max_size = Inf)
  cache$set("a", value)
  cache$key_info("a")$size
}

random_value <- function(depth) {
  n <- sample(c(0:5, 9, 17, 40), 1L)
  value <- switch(sample.int(if (depth > 0L) 9L else 7L, 1L),
    stats::runif(n),
    sample(n),
    raw(n),
    complex(n),
    sample(c(NA, "", "a", strrep("b", 7:9), strrep("c", c(15, 16, 63, 64, 127, 128, 200))), n, replace = TRUE),
    factor(sample(letters, n, replace = TRUE)),
    data.frame(a = seq_len(n)),
    replicate(min(n, 4), random_value(depth - 1L), simplify = FALSE),
    list(NULL, quote(a), quote(f(x)), globalenv(), sum, identity)[sample.int(6L, 2L)]
  )
  switch(if (is.object(value)) 1L else sample.int(6L, 1L),
    value,
    value,
    stats::setNames(value, sample(letters, length(value), replace = TRUE)),
    structure(value, label = "text"),
    array(value, length(value), list(seq_along(value))),
    matrix(value, length(value))
  )
}

test_that("an entry's size is that of object.size()", {
  withr::local_seed(1)
  values <- c(replicate(1500, random_value(3L), simplify = FALSE), list(
    NULL, 1:1e6, as.character(1:100), mtcars, iris[1:2, ], iris[0, ], Sys.time(), as.POSIXlt(Sys.time()), Titanic,
    stats::lm(mpg ~ wt, mtcars), compiler::cmpfun(function(x) x + 1), y ~ x, expression(a), pairlist(a = 1),
    new("externalptr"),
    structure(new.env(), class = "a"), methods::getClass("numeric"), as.list(1:1000), stats::ts(1:9), cache_mem()
  ))
  expect_identical(vapply(values, size_in_cache, 0), vapply(values, function(x) as.double(utils::object.size(x)), 0))
})

test_that("it keeps references, not copies", {
  cache <- cache_mem()
  value <- stats::runif(10)
  cache$set("a", value)
  expect_identical(rlang::obj_address(cache$get("a")), rlang::obj_address(value))
})

test_that("a value that leaves the cache can be collected", {
  ways_out <- alist(
    cache$remove("a"), cache$reset(), cache$set("a", 1), filled(cache, c("b", "c")), is.null(cache$take("a")),
    cache <- NULL
  )
  for (way_out in ways_out) {
    tracked <- tracked_value()
    cache <- cache_mem(max_n = 2)
    cache$set("a", tracked$value)
    tracked$value <- NULL
    expect_false(tracked$is_collected())
    eval(way_out)
    expect_true(tracked$is_collected(), label = deparse(way_out))
  }
})

test_that("a cache that holds a closure which refers to it can be collected", {
  tracked <- tracked_value()
  local({
    held <- tracked$value
    cache <- cache_mem()
    cache$set("self", function() list(cache, held))
  })
  tracked$value <- NULL
  expect_true(tracked$is_collected())
})

test_that("a cache does not keep the frame that made it alive", {
  makers <- list(
    function(held) cache_mem(max_n = length(held)), function(held) cache_disk(missing = NULL),
    function(held) cache_layered(cache_mem()), function(held) cache_readonly(cache_mem()), function(held) memoryCache()
  )
  for (make in makers) {
    tracked <- tracked_value()
    cache <- do.call(make, list(tracked$value))
    tracked$value <- NULL
    expect_true(tracked$is_collected(), label = class(cache)[[1L]])
  }
})

test_that("a copy keeps the order and the times, and is independent", {
  cache <- filled(cache_mem(max_n = 200, max_age = 100), paste0("k", 1:200))
  for (number in c(3, 70, 199)) cache$remove(paste0("k", number))
  cache$get("k1")
  copy <- round_trip(cache)
  expect_identical(copy$entries(), cache$entries())
  filled(copy, c("a", "b", "c", "d"))
  expect_identical(c(copy$exists("k2"), cache$exists("k2"), cache$exists("a")), c(FALSE, TRUE, FALSE))
  expect_identical(unname(unlist(copy$mget(copy$keys()))), copy$keys())
  expect_identical(round_trip(round_trip(copy))$entries(), copy$entries())
})

test_that("entries go on ageing while they are serialized", {
  saved <- serialize(filled(cache_mem(max_age = 0.05), "a"), NULL)
  Sys.sleep(0.06)
  expect_miss(unserialize(saved)$get("a"))
})

test_that("size_fn decides what an entry weighs", {
  cache <- cache_mem(max_size = 5, size_fn = nchar)
  filled(cache, c("aa", "bb", "cc"))
  expect_identical(round_trip(cache)$entries()[1:2], data.frame(key = c("bb", "cc"), size = 2))

  hidden <- new.env()
  hidden$numbers <- stats::runif(1e5)
  cache <- cache_mem(max_size = 1e5, size_fn = deep_size)
  cache$set("a", hidden)
  expect_false(cache$exists("a"))
})

test_that("a size_fn that fails changes nothing", {
  cache <- filled(cache_mem(size_fn = function(value) if (is.character(value)) 1 else eval(value)), "a")
  expect_cachers_error(cache$set("a", quote(stop("%s%n"))), "callback", "`size_fn` failed for key \"a\": %s%n")
  for (size in list(NA, -1, 1:2, NULL)) expect_cachers_error(cache$set("a", size), "callback", "one number of bytes")
  expect_identical(cache$get("a"), "a")
  expect_cachers_error(cache_mem(size_fn = 1), "argument", "`size_fn`")
})
