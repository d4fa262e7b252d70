# Eviction by cost, and how costs are learned.

costed_kinds <- c("memory", "disk", "custom", "mapped")

by_cost <- function(make, ...) {
  cache <- make(..., evict = "cost")
  set <- cache$set
  # A directory prunes only now and then.
  cache$put <- function(key, cost = NULL, value = 1) list(set(key, value, cost = cost), cache$prune())
  cache
}

cost_of <- function(cache, key) cache$key_info(key)$cost

# Sleeps are the least that work can take, so an upper bound is always what a clock around it read.
expect_cost <- function(cost, at_least, at_most) {
  testthat::expect_gte(cost, at_least * 0.95)
  testthat::expect_lte(cost, at_most)
}

seconds_for <- function(code) {
  started <- Sys.time()
  code
  as.double(Sys.time()) - as.double(started)
}

test_kinds("a given cost is kept, and hits add it to the time saved", function(make) {
  cache <- make()
  list(cache$set("a", 1, cost = 0.1), cache$set("b", 2, 500, as.difftime(2, units = "mins")), cache$set("c", 3))
  cache$set("d", 4, cost = 0L)
  expect_identical(vapply(letters[1:4], cost_of, 0, cache = cache), c(a = 0.1, b = 120, c = NA, d = 0))
  expect_identical(with(cache$entries(), cost[order(key)]), c(0.1, 120, NA, 0))
  expect_false(any(grepl("Saved", format(cache))))
  list(cache$get("a"), cache$mget(c("a", "b", "none")), cache$get_or_set("a", 0), cache$take("b"), cache$exists("a"))
  expect_equal(cache$stats()$seconds_saved, 240.3)
  expect_match(format(cache), "Saved: +240 s", all = FALSE)
  for (cost in list(-1, NA, "1", 1:2, TRUE)) expect_cachers_error(cache$set("a", 0, cost = cost), "argument", "`cost`")
  expect_identical(cache$get("a"), 1)
})

test_that("wrappers take a cost too", {
  expect_identical(cost_of(memoryCache(evict = "cost")$set("a", 1, cost = 2), "a"), 2)
  expect_true(cache_readonly(cache_mem())$set("a", 1, cost = 2))
  expect_cachers_error(cache_readonly(cache_mem())$set("a", 1, cost = -2), "argument")
})

test_kinds("what is dear outlasts what is cheap, and what is unknown is typical", function(make) {
  cache <- by_cost(make, max_n = 4)
  Map(cache$put, c("dear", "cheap", "unknown", "fair"), list(30, 0.002, NULL, 3))
  expect_identical(cache$entries()$key, c("cheap", "unknown", "fair", "dear"))
  for (key in letters[1:20]) cache$put(key, 0.002)
  expect_true(all(c("dear", "t") %in% cache$keys()))
}, costed_kinds)

test_kinds("size counts only where it is the limit that binds", function(make) {
  large <- withr::with_seed(1, stats::runif(5000))
  for (limits in list(list(max_size = 6e4), list(max_n = 3))) {
    cache <- do.call(by_cost, c(make, limits))
    Map(cache$put, c("small", "large"), list(1, 10), list(1, large))
    expect_identical(cache$entries()$key[[1L]], if (is.null(limits$max_n)) "large" else "small")
  }
}, costed_kinds)

test_kinds("a value that cannot fit goes alone, whatever it cost", function(make) {
  cache <- filled(make(max_size = 5000, max_n = 3, evict = "cost"), c("a", "b", "c"))
  cache$set("huge", withr::with_seed(1, stats::runif(5000)), cost = 1000)
  expect_setequal(cache$keys(), c("a", "b", "c"))
}, costed_kinds)

test_that("an absurd cost does not keep an entry for ever", {
  cache <- cache_mem(max_n = 5, evict = "cost")
  cache$set("absurd", 1, cost = Inf)
  for (i in 1:600) cache$set(paste0("k", i), 1, cost = 0.001)
  expect_false(cache$exists("absurd"))
})

test_kinds("costs are learned from any way of missing a key", function(make) {
  cache <- make(evict = "cost")
  slow <- function(x = 1) is.null(Sys.sleep(0.03))
  ways <- alist(
    list(cache$get("a"), cache$set("a", slow())), list(cache$exists("a"), cache$set_if_absent("a", slow())),
    list(cache$mget("a"), cache$mset(list(a = slow()))), cache$get_or_set("a", slow()),
    memoise::memoise(slow, cache = cache)(), cached(slow, cache)(), cache_of(cached(slow, cache))$refresh()
  )
  for (way in ways) {
    took <- seconds_for(eval(way))
    expect_cost(cache$entries()$cost, 0.03, took)
    cache$reset()
  }
  expect_identical(cost_of(filled(cache, "a"), "a"), NA_real_)
}, costed_kinds)

test_that("other policies learn nothing", {
  cache <- cache_mem()
  list(cache$get("a"), cache$set("a", 1), cache$get_or_set("b", 1))
  top <- cache_mem()
  cache_layered(top, cache)$mget(c("a", "b"))
  expect_identical(c(cache$entries()$cost, top$entries()$cost), rep(NA_real_, 4L))
})

test_that("keys that are set together share the time", {
  cache <- cache_mem(evict = "cost")
  took <- seconds_for(list(cache$mget(c("a", "b")), Sys.sleep(0.06), cache$mset(list(a = 1, b = 2))))
  expect_cost(unique(cache$entries()$cost), 0.03, took / 2)
})

test_that("bindCache() teaches the cost of nested and of async reactives", {
  skip_if_not_installed("shiny")
  cache <- cache_mem(evict = "cost")
  after <- function(seconds, value) promises::promise(function(resolve, reject) later::later(~ resolve(value), seconds))
  server <- function(input, output, session) {
    inner <- shiny::bindCache(shiny::reactive(list(Sys.sleep(0.05), "inner")[[2L]]), "inner", cache = cache)
    outer <- shiny::bindCache(shiny::reactive(list(inner(), Sys.sleep(0.05), "outer")[[3L]]), "outer", cache = cache)
    later <- shiny::bindCache(shiny::reactive(after(0.1, "later")), "later", cache = cache)
  }
  took <- seconds_for(suppressMessages(shiny::testServer(server, list(settled(later()), outer()))))
  entries <- cache$entries()
  costs <- stats::setNames(entries$cost, vapply(cache$mget(entries$key), `[[`, "", "value"))
  expect_cost(costs[["inner"]], 0.05, costs[["outer"]] - 0.045)
  expect_cost(costs[["later"]], 0.1, took - costs[["outer"]])
})

test_that("a promise is timed from its first caller", {
  skip_if_not_installed("promises")
  cache <- cache_mem(evict = "cost")
  finish <- NULL
  took <- seconds_for({
    first <- cache$get_or_set("a", promises::promise(function(resolve, reject) finish <<- resolve))
    list(Sys.sleep(0.05), cache$get_or_set("a", stop("computed")), finish(1), settled(first))
  })
  expect_cost(cost_of(cache, "a"), 0.05, took)
})

test_that("waiting for another process is no cost, not even of the value that needs it", {
  cache <- cache_disk(evict = "cost")
  sign <- withr::local_tempfile()
  local_process(function(cache, sign) cache$get_or_set("inner", list(file.create(sign), Sys.sleep(600))), cache, sign)
  wait_until(file.exists(sign))
  took <- seconds_for({
    cache$get("outer")
    cache$set("outer", cache$get_or_set("inner", Sys.sleep(0.02), timeout = 1))
  })
  for (key in c("inner", "outer")) expect_cost(cost_of(cache, key), 0.02, took - 0.5)
})

test_that("a miss that another process answered is not timed to a later write", {
  cache <- cache_disk(evict = "cost")
  sign <- withr::local_tempfile()
  local_process(function(cache, sign) cache$get_or_set("a", file.create(sign) && is.null(Sys.sleep(0.5))), cache, sign)
  wait_until(file.exists(sign))
  expect_true(cache$get_or_set("a", FALSE))
  expect_identical(cost_of(filled(cache, "a"), "a"), NA_real_)
})

test_that("an upper layer's cost is that of reading from below, and its hits save the whole", {
  slow_read <- function(file) list(Sys.sleep(0.05), readRDS(file))[[2L]]
  ways <- alist(cache$get_or_set("a", Sys.sleep(0.2)), list(cache$get("a"), cache$set("a", Sys.sleep(0.2))))
  for (way in ways) {
    nested <- cache_layered(cache_disk(read_fn = slow_read, evict = "cost"))
    for (below in list(cache_disk(read_fn = slow_read), nested)) {
      top <- cache_mem(evict = "cost")
      cache <- cache_layered(top, below)
      took <- seconds_for(eval(way))
      full <- cost_of(cache, "a")
      expect_cost(full, 0.2, took)
      expect_cost(cost_of(top, "a"), 0, took - 0.19)

      top$reset()
      took <- seconds_for(cache$get("a"))
      expect_cost(cost_of(top, "a"), 0.05, took)
      cache$get("a")
      expect_equal(cache$stats()$seconds_saved, 2 * full)
    }
  }
})

test_that("where no layer below keeps a value, a miss above costs all of it", {
  for (below in list(cache_mem(max_size = 0), cache_readonly(cache_mem()), cache_disk(max_size = 1, evict = "cost"))) {
    top <- cache_mem(evict = "cost")
    cache_layered(top, below)$set("a", 1, cost = 30)
    expect_identical(cost_of(top, "a"), 30)
  }
})

replay_requests <- function(cache, requests) {
  vapply(requests, function(request) {
    is_miss <- is.key_missing(cache$get(paste0("k", request)))
    if (is_miss) cache$set(paste0("k", request), 1, cost = 1 + request %% 7)
    is_miss
  }, NA)
}

test_that("a serialized cache goes on as the original does", {
  requests <- withr::with_seed(1, sample(60L, 900L, replace = TRUE, prob = 1 / (1:60)))
  cache <- cache_mem(max_n = 12, evict = "cost")
  replay_requests(cache, requests[1:500])
  copy <- round_trip(cache)
  expect_identical(copy$entries()[c("key", "cost")], cache$entries()[c("key", "cost")])
  expect_identical(replay_requests(copy, requests[501:900]), replay_requests(cache, requests[501:900]))
})

test_that("a new process finds a directory's order, and other policies and cachem share it", {
  cache <- cache_disk(max_n = 12, evict = "cost", prune_rate = 1)
  dir <- cache$info()$dir
  replay_requests(cache, rep(withr::with_seed(1, sample(40L)), 2L))
  list_keys <- function(dir) cachers::cache_disk(dir, max_n = 12, evict = "cost")$entries()$key
  expect_identical(in_process(list_keys, dir), cache$entries()$key)

  theirs <- strrep("a", 32L)
  others <- list(cache_disk(dir), cache_disk(dir, evict = "fifo"), cachem::cache_disk(dir))
  for (at in seq_along(others)) {
    list(cache$set("ours", at, cost = 99), others[[at]]$set(theirs, at))
    expect_identical(c(others[[at]]$get("ours"), cache$get(theirs)), c(at, at))
  }
  unlink(file.path(dir, ".cachers"), recursive = TRUE)
  expect_identical(rev(in_process(list_keys, dir))[[1L]], "ours")
})
