# Throwing out wins over outer results, and over computations that are under way.

# nolint start: object_usage_linter.
ways_to_throw_out <- alist(
  cachers::cache_of(inner)$remove("a"), cachers::cache_of(inner)$reset(), cachers::cache_of(inner)$refresh("a"),
  cachers::cache_invalidate(cache, "a")
)

# `source()` plays a database, which `cached()` cannot see change.
nested_program <- function(cache, outer_cache = cache) {
  data <- 1
  program(cache = cache, outer_cache = outer_cache, source = function() data, {
    load <- function(x) source()
    inner <- cachers::cached(load, cache, tags = ~x, ignore = "source")
    outer <- cachers::cached(function(x) ran(inner(x)), outer_cache, ignore = "source")
    top <- cachers::cached(function(x) outer(x), ignore = "source")
  }, change = function() data <<- data + 1)
}

expect_outer_ends <- function(p) {
  within_program(p, c(inner("a"), top("a")))
  for (way in ways_to_throw_out) {
    p$top("b")
    now <- p$change()
    eval(way, p)
    testthat::expect_identical(
      within_program(p, c(top("a"), outer("a"), inner("a"))), rep(now, 3L), label = deparse1(way)
    )
    is_reset <- identical(way, ways_to_throw_out[[2L]])
    testthat::expect_identical(runs_in(p, c(top("a"), top("b"))), as.double(is_reset), label = deparse1(way))
  }
}

test_kinds("throwing out ends the outer results that were built on that value, and no others", function(make) {
  expect_outer_ends(nested_program(make()))
})

test_that("it does so from one cache to another", {
  skip_if_not_installed("cachem")
  makers <- list(cache_mem, cache_disk, cachem::cache_mem)
  for (inner in makers) for (outer in makers) expect_outer_ends(nested_program(inner(), outer()))
})

test_that("an outer result outlasts the eviction of an inner one, and a refresh that fails", {
  p <- program(cache = cache_disk(), {
    inner <- cachers::cached(function(x) if (fails) stop("down") else x, cache, ignore = "fails")
    outer <- cachers::cached(function(x) ran(inner(x)), ignore = "fails")
    fails <- FALSE
  })
  p$outer(1)
  p$fails <- TRUE
  expect_error(cache_of(p$inner)$refresh(1), "down")
  p$cache$remove(p$cache$keys())
  expect_identical(runs_in(p, outer(1)), 0)
})

test_that("an outer result on disk outlasts a process whose inner function was in memory, unless that was reset", {
  render <- function(dir, resets) {
    p <- program(dir = dir, {
      inner <- cachers::cached(function(x) x)
      outer <- cachers::cached(function(x) ran(inner(x)), cachers::cache_disk(dir))
    })
    if (resets == "before") cache_of(p$inner)$reset()
    runs <- runs_in(p, outer(1))
    if (resets == "after") cache_of(p$inner)$reset()
    runs
  }
  dir <- withr::local_tempdir()
  runs <- vapply(c("never", "after", "never", "before", "never"), function(resets) in_process(render, dir, resets), 0)
  expect_identical(unname(runs), c(1, 0, 1, 1, 0))
})

test_that("an outer result that rests on many calls ends with any of them", {
  p <- program({
    inner <- cachers::cached(function(x) x)
    outer <- cachers::cached(function() ran(lapply(1:300, inner)))
  })
  p$outer()
  cache_of(p$inner)$remove(300L)
  expect_identical(runs_in(p, list(outer(), outer())), 1)
})

# While the function runs, `meanwhile()` is called once, after the data has been read.
racing_program <- function(cache) {
  program(cache = cache, {
    world <- list2env(list(data = "old", meanwhile = function() NULL))
    load <- function(x) {
      value <- world$data
      world$meanwhile()
      value
    }
    inner <- cachers::cached(load, cache, tags = ~x, ignore = "world", files = FALSE)
    outer <- cachers::cached(function(x) inner(x), cache, ignore = "world", files = FALSE)
  })
}

test_kinds("a computation that began before a throw-out in another process is not stored", function(make) {
  cache <- make()
  signs <- withr::local_tempdir()
  slow <- local_process(function(make_program, cache, signs) {
    p <- make_program(cache)
    for (round in 1:5) {
      p$world$meanwhile <- function() {
        file.create(file.path(signs, paste0("started", round)))
        wait_until(file.exists(file.path(signs, paste0("go", round))))
      }
      p$outer(if (round < 5L) "a" else "b")
      file.create(file.path(signs, paste0("ended", round)))
      wait_until(file.exists(file.path(signs, paste0("next", round))))
    }
  }, `environment<-`(racing_program, globalenv()), cache, signs)
  p <- racing_program(cache)
  p$world$data <- "new"
  for (round in 1:5) {
    wait_until(file.exists(file.path(signs, paste0("started", round))))
    eval(ways_to_throw_out[[if (round < 5L) round else 1L]], p)
    file.create(file.path(signs, paste0("go", round)))
    wait_until(file.exists(file.path(signs, paste0("ended", round))))
    expected <- if (round < 5L) "new" else "old"
    p$x <- if (round < 5L) "a" else "b"
    expect_identical(within_program(p, c(outer(x), inner(x))), rep(expected, 2L), label = paste("round", round))
    cache$reset()
    file.create(file.path(signs, paste0("next", round)))
  }
}, c("disk", "redis", "sqlite", "s3"))

test_that("a promise from before a throw-out is neither stored nor shared", {
  skip_if_not_installed("promises")
  for (make in c(cache_mem, cache_disk)) for (way in ways_to_throw_out) {
    p <- program(cache = make(), data = "old", {
      inner <- cachers::cached(function(x) promises::promise_resolve(data), cache, tags = ~x, ignore = "data")
    })
    first <- p$inner("a")
    p$data <- "new"
    eval(way, p)
    second <- p$inner("a")
    expect_identical(
      c(settled(first), settled(second), settled(p$inner("a"))), c("old", "new", "new"), label = deparse1(way)
    )
  }
})

test_kinds("refreshes of different calls at the same time are all stored", function(make) {
  skip_without_forks()
  values <- in_process(function(cache) {
    load_driver(cache)
    p <- program(cache = cache, data = "old", {
      g <- cachers::cached(function(x) c(data, Sys.sleep(0.2)), cache, ignore = "data")
    })
    p$g(1L)
    p$data <- "new"
    in_forks(4L, function(number) cache_of(p$g)$refresh(number))
    p$data <- "later"
    vapply(1:4, p$g, "")
  }, make())
  expect_identical(values, rep("new", 4L))
}, c("disk", "redis", "sqlite"))

test_that("remove() needs the arguments that the function needs", {
  p <- program({
    g <- cachers::cached(function(x, y, verbose, ...) if (x > 0) x else y, ignore = "verbose")
    asks <- cachers::cached(function(x, y) if (missing(y)) x else y)
  })
  p$g(1)
  expect_cachers_error(cache_of(p$g)$remove(), "argument", "argument `x`")
  expect_cachers_error(cache_of(p$g)$remove(2), "argument", "argument `y`")
  expect_cachers_error(cache_of(p$asks)$remove(), "argument", "argument `x`")
  expect_true(all(cache_of(p$g)$remove(1), cache_of(p$g)$remove(5, 6), cache_of(p$asks)$remove(1)))
  expect_false(cache_of(p$g)$exists(1))
})
# nolint end
