# `get_or_set(stale = , keep = )`. A `ttl` of 0 makes an entry stale at once.

with_stale_entry <- function(cache, key = "a") {
  cache$get_or_set(key, "old", ttl = 0, stale = 500)
  cache
}

test_kinds("no other method shows a stale entry", function(make) {
  cache <- with_stale_entry(make())
  cache$prune()
  expect_identical(
    list(cache$get("a", 0), cache$mget("a", 0), cache$exists("a"), cache$keys(), cache$size(), cache$key_info("a")),
    list(0, list(a = 0), FALSE, character(), 0L, NULL)
  )
  expect_identical(list(nrow(cache$entries()), cache$stats()$n, cache$take("a", 0)), list(0L, 0L, 0))
  expect_error(cache$get_or_set("a", stop("down")), "down")
  expect_warning(round_trip(cache)$get_or_set("a", stop("down"), stale = 500), class = "cachers_warning_stale")
  expect_true(cache$set_if_absent("a", "new"))
  expect_identical(cache$get("a"), "new")

  cache$get_or_set("b", 1, ttl = 100, stale = 500)
  expect_equal(c(seconds_left(cache, "b"), cache$exists("b")), c(100, 1), tolerance = 0.1)
})

test_kinds("a computation that fails gives the stale value, with a warning that carries the error", function(make) {
  cache <- with_stale_entry(make())
  failure <- errorCondition("down", class = "ours")
  warning <- expect_warning(value <- cache$get_or_set("a", stop(failure), stale = 500), "key \"a\".*down")
  expect_identical(list(value, warning$parent), list("old", failure))
  expect_identical(c(cache$get_or_set("a", "new", ttl = 500, stale = 500), cache$get("a")), c("new", "new"))
})

test_kinds("removal, max_age and either side's `stale` end a stale entry", function(make) {
  is_gone <- function(cache, stale = 500) {
    is.null(suppressWarnings(tryCatch(cache$get_or_set("a", stop("down"), stale = stale), error = function(e) NULL)))
  }
  for (end in alist(cache$remove("a"), cache$reset(), cache$set("a", 1, ttl = Sys.time() - 1))) {
    cache <- with_stale_entry(make())
    expect_false(is_gone(cache))
    eval(end)
    expect_true(is_gone(cache))
  }
  caches <- list(with_stale_entry(make(max_age = 0.05)), make(), with_stale_entry(make()))
  caches[[2L]]$get_or_set("a", "old", ttl = 0, stale = 0.05)
  Sys.sleep(0.1)
  expect_true(all(is_gone(caches[[1L]]), is_gone(caches[[2L]]), is_gone(caches[[3L]], stale = 0.05)))
})

test_kinds("while one process computes anew, the others get the stale value at once", function(make) {
  skip_without_forks()
  cache <- with_stale_entry(make())
  signs <- file.path(withr::local_tempdir(), c("started", "finish"))
  holder <- local_process(function(cache, signs) {
    cache$get_or_set("a", ttl = 500, stale = 500, {
      file.create(signs[[1L]])
      wait_until(file.exists(signs[[2L]]))
      "new"
    })
  }, cache, signs)
  wait_until(file.exists(signs[[1L]]))
  expect_identical(within_a_minute(cache$get_or_set("a", stop("computed"), timeout = Inf, stale = 500)), "old")
  file.create(signs[[2L]])
  expect_identical(c(result_of(holder), cache$get_or_set("a", stop("computed"), stale = 500)), c("new", "new"))
}, shared_kinds)

test_that("a stale value stands in for a promise that is pending or rejected", {
  skip_if_not_installed("promises")
  cache <- cache_disk()
  settled(cache$get_or_set("a", promises::promise_resolve("old"), ttl = 0, stale = 500))
  result <- in_process(function(cache) {
    failing <- promises::promise(function(resolve, reject) later::later(~ reject("down"), 0.1))
    first <- cache$get_or_set("a", failing, stale = 500)
    c(settled(cache$get_or_set("a", stop("computed"), stale = 500)), settled(first))
  }, cache)
  expect_identical(result, c("old", "old"))
})

test_kinds("a value that `keep` rejects is returned and not stored", function(make) {
  cache <- make()
  try_with <- function(x) cache$get_or_set("a", x, keep = function(x) x > 0)
  expect_identical(expect_silent(vapply(c(-1, 1, 2), try_with, 0)), c(-1, 1, 1))
  for (keep in list(function(x) NA, function(x) stop("no"))) {
    expect_warning(value <- cache$get_or_set("b", 1, keep = keep), class = "cachers_warning_not_stored")
    expect_identical(list(value, cache$exists("b")), list(1, FALSE))
  }
  expect_cachers_error(cache$get_or_set("a", 1, keep = TRUE), "argument", "`keep`")
  expect_cachers_error(cache$get_or_set("a", 1, stale = NA), "argument", "`stale`")
})

test_kinds("with a stale value, nobody waits for a promise, whose value is stored later", function(make) {
  skip_if_not_installed("promises")
  cache <- with_stale_entry(make())
  finish <- NULL
  pending <- function() promises::promise(function(resolve, reject) finish <<- list(resolve = resolve, reject = reject))
  ask <- function() settled(cache$get_or_set("a", pending(), ttl = 500, stale = 500))
  expect_identical(ask(), "old")
  finish$resolve("new")
  wait_until(is.logical(later::run_now()) && cache$exists("a"))
  expect_identical(ask(), "new")
}, c("memory", "disk", "memory over redis"))

test_that("a cached promise is refreshed in the background, and a failure keeps the old result, with a warning", {
  skip_if_not_installed("promises")
  outcome <- in_process(function() {
    p <- program(world = list2env(list(ttl = 0)), {
      slow <- function() promises::promise(function(resolve, reject) world$finish <- list(resolve, reject))
      g <- cachers::cached(slow, ttl = function(value) world$ttl, stale = 500, ignore = "world")
    })
    first <- suppressMessages(p$g())
    p$world$finish[[1L]]("old")
    values <- c(settled(first), settled(p$g()))
    p$world$finish[[2L]]("down")
    # The event loop keeps its warnings from the handlers around it.
    options(warn = 1)
    warnings <- utils::capture.output(type = "message", while (!later::loop_empty()) later::run_now())
    values <- c(values, settled(p$g()))
    p$world$ttl <- 500
    p$world$finish[[1L]]("new")
    while (!later::loop_empty()) later::run_now()
    list(c(values, settled(p$g())), grep("old value", warnings, value = TRUE))
  })
  expect_identical(outcome[[1L]], c("old", "old", "old", "new"))
  expect_match(outcome[[2L]], "failed: down")
})

test_with(c("shiny", "mirai"), "under Shiny, an output shows the old result while a mirai computes the new one", {
  seen <- in_process(function(gate) {
    mirai::daemons(1L)
    on.exit(mirai::daemons(0L))
    fetch <- function(gate) {
      promises::as.promise(mirai::mirai(gate = gate, {
        while (!file.exists(gate)) Sys.sleep(0.01)
        readLines(gate)
      }))
    }
    g <- cached(fetch, ttl = function(text) if (text == "old") 0 else 500, stale = 500, files = FALSE)
    shown <- function() {
      text <- NULL
      server <- function(input, output, session) output$text <- shiny::renderText(g(gate))
      shiny::testServer(server, text <<- output$text)
      text
    }
    writeLines("old", gate)
    first <- shown()
    unlink(gate)
    meanwhile <- c(shown(), shown())
    writeLines("new", paste0(gate, "-whole"))
    file.rename(paste0(gate, "-whole"), gate)
    wait_until(is.logical(later::run_now()) && cache_of(g)$exists(gate))
    c(first, meanwhile, shown())
  }, withr::local_tempfile())
  expect_identical(seen, c("old", "old", "old", "new"))
})

test_kinds("the `ttl` of get_or_set() may be a function of the value", function(make) {
  cache <- make()
  lasting <- function(key, life) cache$get_or_set(key, list(life = life), ttl = function(token) token$life)$life
  lives <- list(a = 100, b = as.difftime(5, units = "mins"), c = Sys.time() + 900, d = -5)
  expect_identical(Map(lasting, names(lives), lives), lives)
  expect_equal(vapply(c("a", "b", "c"), seconds_left, 0, cache = cache), c(a = 100, b = 300, c = 900), tolerance = 0.05)
  for (life in list(NULL, NA, "soon")) {
    expect_warning(expect_identical(lasting("d", life), life), "`ttl` must give", class = "cachers_warning_not_stored")
  }
  expect_false(cache$exists("d"))
})
