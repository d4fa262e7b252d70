# `tags`, `cache_invalidate()` and `tag_key()`.

# nolint start: object_usage_linter.
sales_program <- function(cache, ...) {
  program(cache = cache, ..., {
    get_sales <- function(customer) ran(nchar(customer))
    sales <- cachers::cached(get_sales, cache, tags = ~ c("sales", customer))
  })
}

test_kinds("invalidating a tag ends its results and no others, and its records stay out of sight", function(make) {
  p <- sales_program(make())
  expect_identical(runs_in(p, c(sales("acme"), sales("globex"), sales("acme"))), 2)
  expect_true(cache_invalidate(p$cache, c("acme", "unknown")))
  expect_identical(c(cache_of(p$sales)$exists("acme"), cache_of(p$sales)$exists("globex")), c(FALSE, TRUE))
  expect_identical(c(runs_in(p, sales("acme")), runs_in(p, c(sales("acme"), sales("globex")))), c(1, 0))
  cache_invalidate(p$cache, "sales")
  expect_identical(runs_in(p, c(sales("acme"), sales("globex"))), 2)
  cache <- p$cache
  expect_identical(c(length(cache$keys()), cache$size(), nrow(cache$entries()), cache$stats()$n), rep(2L, 4L))
  expect_equal(cache$stats()$bytes, sum(cache$entries()$size))
  expect_equal(cache$stats()[c("sets", "errors")], list(sets = 5, errors = 0))
})

test_kinds("tag_key() changes with each of its tags, and with nothing else but a reset", function(make) {
  cache <- make()
  keys <- function() c(tag_key(cache, "a"), tag_key(cache, c("a", "b")), tag_key(cache, "c"))
  first <- keys()
  expect_identical(list(keys(), tag_key(cache, c("b", "a", "a")), anyDuplicated(first)), list(first, first[[2L]], 0L))
  cache_invalidate(cache, "b")
  second <- keys()
  expect_identical(second == first, c(TRUE, FALSE, TRUE))
  cache$reset()
  expect_false(any(keys() %in% c(first, second)))
  expect_true(cache$set(first[[1L]], 1))
})

test_kinds("another process sees an invalidation within a second", function(make) {
  p <- sales_program(make())
  key <- tag_key(p$cache, "acme")
  expect_identical(runs_in(p, c(sales("acme"), sales("globex"), sales("acme"))), 2)
  expect_identical(
    in_process(function(cache) c(tag_key(cache, "acme"), cache_invalidate(cache, "acme")), p$cache)[[1L]], key
  )
  if (inherits(p$cache, "cache_layered") && !is.null(p$cache$get_caches()[[2L]]$info()$url)) Sys.sleep(1)
  expect_identical(runs_in(p, c(sales("acme"), sales("globex"))), 1)
  expect_false(tag_key(p$cache, "acme") == key)
}, shared_kinds)

test_kinds("records outlast `max_age`", function(make) {
  cache <- make(max_age = 0.2)
  key <- tag_key(cache, "a")
  Sys.sleep(0.25)
  cache$prune()
  expect_identical(tag_key(cache, "a"), key)
})

test_kinds("records take no room from results", function(make) {
  p <- sales_program(make(max_n = 1))
  expect_identical(runs_in(p, list(sales("a"), cache$prune(), sales("a"), sales("b"), cache$prune(), sales("b"))), 2)
  expect_identical(p$cache$size(), 1L)
}, c("memory", "disk", dbi_kinds))

test_that("any text is a tag, in any encoding, and none is stored", {
  tags <- c("", " ", "../x", "A", "a", "%s'\"\n", strrep("long", 1e4), "caf\u00e9", "\xff")
  dir <- withr::local_tempdir()
  p <- program(
    cache = cache_disk(dir), tags = tags, g <- cachers::cached(function(i) ran(i), cache, tags = ~ tags[[i]])
  )
  runs <- function() runs_in(p, for (i in seq_along(tags)) g(i))
  expect_identical(runs(), 9)
  for (tag in c(tags, iconv(tags[[8L]], "UTF-8", "latin1"))) {
    cache_invalidate(p$cache, tag)
    expect_identical(runs(), 1)
  }
  files <- list.files(dir, all.files = TRUE, recursive = TRUE, full.names = TRUE)
  expect_length(unlist(lapply(files, function(file) grepRaw("longlong", read_bytes(file)))), 0L)
})

test_that("numbers, dates and factors count as their text, and other tags are refused", {
  p <- program(cache = cache_mem(), g <- cachers::cached(function(id) ran(1), cache, tags = ~id))
  for (pair in list(list(1e5, 100000L), list(factor("b"), "b"), list(as.Date("2024-02-29"), "2024-02-29"))) {
    p$g(p$id <- pair[[1L]])
    cache_invalidate(p$cache, pair[[2L]])
    expect_identical(runs_in(p, c(g(id), g(id))), 1)
  }
  expect_identical(runs_in(p, c(g(NULL), g(NULL), g(NA), g(NA))), 2)
  error <- expect_cachers_error(p$g(list(1)), "argument", "`tags` must give text")
  expect_identical(conditionCall(error), quote(p$g(list(1))))
  for (tags in list(NA_character_, list("a"), TRUE, a ~ b)) {
    expect_cachers_error(cached(sqrt, tags = tags), "argument", "`tags`")
    expect_cachers_error(cache_invalidate(p$cache, tags), "argument", "`tags`")
    expect_cachers_error(tag_key(p$cache, tags), "argument", "`tags`")
  }
  expect_cachers_error(cache_invalidate("cache", "a"), "argument", "`cache`")
})

test_that("a result from before a tag was added does not outlive its invalidation", {
  p <- program(cache = cache_mem(), {
    inner <- cachers::cached(f <- function() ran(1), cache)
    outer <- cachers::cached(function() inner(), cache)
  })
  p$outer()
  p$inner <- cached(p$f, p$cache, tags = "new")
  p$outer()
  cache_invalidate(p$cache, "new")
  expect_identical(runs_in(p, outer()), 1)
})

test_that("a result whose record is lost is a miss, and one that was invalidated never comes back", {
  dir <- withr::local_tempdir()
  p <- sales_program(cache_disk(dir))
  within_program(p, c(sales("acme"), sales("globex")))
  cache_invalidate(p$cache, "acme")
  unlink(file.path(dir, ".cachers"), recursive = TRUE)
  expect_identical(c(runs_in(p, c(sales("acme"), sales("globex"))), runs_in(p, sales("acme"))), c(2, 0))
  expect_true(p$cache$destroy())
  expect_false(dir.exists(dir))

  p <- sales_program(cache_mem(max_size = 1e6))
  p$sales("acme")
  for (number in 1:10001) tag_key(p$cache, number)
  expect_identical(runs_in(p, sales("acme")), 1)
})

test_that("an outer result inherits tags, each of which is checked in its own cache", {
  for (makers in Map(c, rep(c(cache_mem, cache_disk), 2L), rep(c(cache_mem, cache_disk), each = 2L))) {
    p <- sales_program(makers[[1L]](), other = makers[[2L]]())
    within_program(p, {
      middle <- cachers::cached(function(customer) ran(sales(customer)), other)
      top <- cachers::cached(function(customer) ran(middle(customer)))
    })
    expect_identical(runs_in(p, c(sales("acme"), middle("acme"), top("acme"), top("globex"))), 6)
    cache_invalidate(p$other, "acme")
    expect_identical(runs_in(p, top("acme")), 0)
    cache_invalidate(p$cache, "acme")
    expect_identical(runs_in(p, c(top("acme"), top("globex"), top("acme"))), 3)
  }
})

test_kinds("a new process finds the cache of an inner function's tags", function(make) {
  render <- function(cache, dir, tag = NULL) {
    p <- program(cache = cache, dir = dir, {
      inner <- cachers::cached(function(x) x, cache, tags = "data")
      outer <- cachers::cached(function(x) ran(inner(x)), cachers::cache_disk(dir))
    })
    cache_invalidate(cache, tag)
    runs_in(p, outer(1))
  }
  arguments <- list(render, make(), withr::local_tempdir())
  expect_identical(
    vapply(list(NULL, NULL, "data"), function(tag) do.call(in_process, c(arguments, tag)), 0), c(1, 0, 1)
  )
}, c("disk", "redis"))

test_that("tags are inherited from a call that is not cached, from tag_key(), and from a callback", {
  skip_if_not_installed("promises")
  p <- sales_program(cache_mem())
  within_program(p, {
    drawing <- cachers::cached(function() Sys.time(), cache, tags = "time")
    of_uncached <- cachers::cached(function() ran(class(drawing())), ttl = 100)
    of_key <- cachers::cached(function() ran(cachers::tag_key(cache, "key")))
    of_callback <- cachers::cached(function() promises::then(promises::promise_resolve("acme"), function(x) sales(x)))
  })
  p$settled <- settled
  runs <- function() suppressMessages(runs_in(p, list(of_uncached(), of_key(), settled(of_callback()))))
  expect_identical(c(runs(), runs()), c(3, 0))
  for (tag in c("time", "key", "acme")) {
    cache_invalidate(p$cache, tag)
    expect_identical(c(runs(), runs()), c(1, 0), label = tag)
  }
})

test_that("tags are inherited from a fork", {
  skip_without_forks()
  runs <- in_process(function() {
    p <- program(cache = cache_mem(), {
      inner <- cachers::cached(function(x) x, cache, tags = ~ paste("number", x))
      outer <- cachers::cached(function() ran(parallel::mclapply(1:2, inner, mc.cores = 2L)))
    })
    c(runs_in(p, outer()), runs_in(p, outer()), cache_invalidate(p$cache, "number 2"), runs_in(p, outer()))
  })
  expect_identical(runs, c(1, 0, 1, 1))
})

test_that("tags work in a saved memory cache, in one from cachem, and over a read-only layer", {
  p <- sales_program(cache_mem())
  p$sales("acme")
  copy <- sales_program(round_trip(p$cache))
  expect_identical(runs_in(copy, sales("acme")), 0)
  cache_invalidate(copy$cache, "acme")
  expect_identical(c(runs_in(copy, sales("acme")), runs_in(p, sales("acme"))), c(1, 0))

  shipped <- sales_program(cache_disk())
  shipped$sales("acme")
  view <- cache_readonly(shipped$cache)
  p <- sales_program(cache_layered(cache_mem(), view))
  cache_invalidate(view, "acme")
  expect_identical(runs_in(p, sales("acme")), 0)
  cache_invalidate(p$cache, "acme")
  expect_identical(c(runs_in(p, sales("acme")), runs_in(p, sales("acme")), runs_in(shipped, sales("acme"))), c(1, 0, 0))

  skip_if_not_installed("cachem")
  for (cache in list(cachem::cache_mem(), cache_layered(cache_mem(), cachem::cache_disk()))) {
    p <- sales_program(cache)
    expect_identical(runs_in(p, c(sales("acme"), sales("globex"), sales("acme"))), 2)
    cache_invalidate(cache, "acme")
    expect_identical(runs_in(p, c(sales("acme"), sales("globex"))), 1)
  }
  expect_length(cache$keys(), 2L)
})

test_that("tag_key() throws out the results of bindCache() and memoise", {
  for (package in c("shiny", "memoise")) skip_if_not_installed(package)
  cache <- cache_mem()
  runs <- 0
  count <- function() runs <<- runs + 1
  remembered <- memoise::memoise(count, ~ tag_key(cache, "acme"), cache = cache)
  both <- function() {
    c(remembered(), shiny::isolate(shiny::bindCache(shiny::reactive(count()), tag_key(cache, "acme"), cache = cache)()))
  }
  expect_identical(c(both(), both()), c(1, 2, 1, 2))
  cache_invalidate(cache, "acme")
  expect_identical(both(), c(3, 4))
})

test_that("in an outage, an invalidation is an error, and a memory layer still gives tagged results", {
  server <- local_redis()
  p <- sales_program(cache_layered(cache_mem(), cache_redis(server$url)))
  p$sales("acme")
  server$process$kill()
  suppressWarnings(expect_cachers_error(cache_invalidate(p$cache, "other"), "unavailable"))
  expect_identical(suppressWarnings(runs_in(p, sales("acme"))), 0)
  expect_message(suppressWarnings(p$sales("globex")), "record of a tag", class = "cachers_message_uncached")
})
# nolint end
