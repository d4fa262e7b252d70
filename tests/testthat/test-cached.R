# `cached()` with each kind of cache.

test_caches <- function(description, test) {
  test_kinds(description, function(make) test(make()))
  testthat::test_that(paste("cachem:", description), {
    testthat::skip_if_not_installed("cachem")
    for (cache in list(cachem::cache_mem(), cachem::cache_disk(), cache_layered(cache_mem(), cachem::cache_mem()))) {
      test(cache)
    }
  })
}

test_caches("errors and unwanted values are not stored, and warnings are given again", function(cache) {
  p <- program(cache = cache, g <- cached(cache = cache, keep = Negate(is.null), function(x) {
    if (ran(x) == 1) stop(errorCondition("no", class = "ours"))
    if (x == 2) warning(warningCondition("odd", class = "ours"))
    if (x != 3) x
  }))
  for (pass in 1:2) {
    expect_error(p$g(1), class = "ours")
    expect_warning(value <- p$g(2), "odd", class = "ours")
    expect_identical(list(value, p$g(3)), list(2, NULL))
  }
  expect_identical(c(p$runs, cache$size()), c(5, 1))
})

test_caches("a result may be changed by reference", function(cache) {
  skip_if_not_installed("data.table")
  p <- program(cache = cache, {
    table <- cached(function() ran(data.table::data.table(v = 1:2)), cache)
    several <- cached(cache = cache, function() {
      ran(list(table = data.table::data.table(v = 1:2), box = new.env(parent = emptyenv())))
    })
    add_column <- function(table) table[, w := 1] # nolint: object_usage_linter.
  })
  for (pass in 1:3) {
    expect_silent(within_program(p, {
      results <- list(table(), several())
      stopifnot(identical(as.list(results[[1]]), list(v = 1:2)), length(results[[2]]$box) == 0)
      stopifnot(identical(as.list(results[[2]]$table), list(v = 1:2)))
      for (one in list(results[[1]], results[[2]]$table)) add_column(one[, v := 0L]) # nolint: object_usage_linter.
      results[[2]]$box$x <- 1
      stopifnot(ncol(results[[1]]) == 2, ncol(results[[2]]$table) == 2)
    }))
  }
  expect_identical(p$runs, 2)
})

test_that("making a data.table of a result in place does not change the next one", {
  skip_if_not_installed("data.table")
  g <- cached(function(nested) if (nested) list(data.frame(v = c(1, 2))) else data.frame(v = c(1, 2)))
  for (pass in 1:3) {
    for (result in list(g(FALSE), g(TRUE)[[1L]])) {
      expect_identical(result, data.frame(v = c(1, 2)))
      data.table::set(data.table::setDT(result), 1L, "v", 0)
    }
  }
})

test_that("a model still leads to the function's environment, beside a table too", {
  skip_if_not_installed("data.table")
  g <- cached(function() list(stats::lm(mpg ~ wt, datasets::mtcars), data.table::data.table(v = 1)))
  for (run in 1:2) expect_true(identical(parent.env(environment(g()[[1L]]$terms)), environment()))
})

test_caches("a promise is shared, and its value comes back as a promise", function(cache) {
  skip_if_not_installed("promises")
  p <- program(cache = cache, g <- cached(cache = cache, function(x) {
    promises::then(promises::promise_resolve(ran(x)), function(x) if (x > 0) x else stop("no"))
  }))
  expect_identical(c(lapply(list(p$g(1), p$g(1)), settled), settled(p$g(1))), list(1, 1, 1))
  for (pass in 1:2) expect_error(settled(p$g(0)), "no")
  expect_identical(p$runs, 3)
})

test_caches("cache_of() sees and removes this function's entries alone", function(cache) {
  p <- program(cache = cache, {
    k <- 1
    f <- function(x, y = 2) ran(x + k)
    adder <- function(n) function(x) x + n
    wrap <- function(f) cached(f, cache)
    g <- cached(f, cache)
    others <- list(cached(function(x) x, cache), cached(adder(1), cache), wrap(function(x) -x))
    for (other in others) other(1)
  })
  cache$set("plain", 1)
  of <- cache_of(p$g)
  expect_identical(list(of$cache, of$original), list(cache, p$f))
  expect_identical(c(of$exists(1), p$g(1), of$exists(x = 1, 2), of$remove(1), of$exists(1)), c(0, 2, 1, 1, 0))
  expect_identical(c(p$g(1), of$refresh(1), p$g(1), p$runs), c(2, 2, 2, 3))
  p$k <- 2
  p$g(1)
  expect_identical(of$stats()[c("hits", "misses", "n")], list(hits = 1, misses = 4, n = 2L))

  within_program(p, {
    f <- function(x) x - k
    g <- cached(f, cache)
    g(1)
  })
  expect_length(cache$keys(), 7L)
  cache_of(p$g)$reset()
  expect_length(cache$keys(), 4L)
  for (other in p$others) {
    expect_true(cache_of(other)$exists(1))
    cache_of(other)$reset()
  }
  expect_identical(cache$keys(), "plain")
})

test_caches("after its ttl, a result stands in for one that fails", function(cache) {
  remote <- cache_mem(missing = stop("down"))
  # It stands for a server, whose data nothing tracks.
  fetch <- function() remote$get("value")
  p <- program(
    cache = cache, fetch = fetch, g <- cached(function() fetch(), cache, ttl = 0, stale = 500, ignore = "fetch")
  )
  remote$set("value", 1)
  expect_identical(p$g(), 1)
  remote$reset()
  expect_warning(value <- p$g(), "down", class = "cachers_warning_stale")
  expect_error(cache_of(p$g)$refresh(), "down")
  remote$set("value", 2)
  expect_identical(list(value, cache_of(p$g)$exists(), p$g(), cache_of(p$g)$stats()$n), list(1, FALSE, 2, 0L))
  cache_of(p$g)$reset()
  remote$reset()
  expect_error(p$g(), "down")
})

test_that("a cache that fails never fails the call, and is used again when it is back", {
  disk <- cache_disk()
  dir <- disk$info()$dir
  server <- local_redis()
  failing <- function(...) stop("out of order")
  caches <- list(
    disk, cache_layered(cache_mem(max_n = 0), disk), cache_redis(server$url, on_error = "stop"),
    list(get = failing, set = failing)
  )
  unlink(dir, recursive = TRUE)
  server$process$kill()
  functions <- lapply(caches, function(cache) cached(sqrt, cache, ttl = 500, stale = 5))
  for (g in functions) {
    expect_warning(value <- g(4), class = "cachers_warning_unavailable")
    expect_identical(c(value, expect_silent(g(9))), c(2, 3))
  }
  dir.create(dir)
  expect_identical(c(functions[[1L]](4), disk$size()), c(2, 1))
  expect_warning(cached(sqrt, cache_disk(write_fn = failing))(4), class = "cachers_warning_not_stored")
  expect_identical(cached(sqrt, cache_readonly(cache_mem()))(4), 2)
})

test_kinds("of several processes, one computes", function(make) {
  skip_without_forks()
  log <- withr::local_tempfile()
  results <- in_process(function(cache, log) {
    slow <- function(x, log) list(cat("run\n", file = log, append = TRUE), Sys.sleep(0.2), Sys.getpid())[[3L]]
    g <- cached(`environment<-`(slow, baseenv()), cache)
    in_forks(4L, function(number) g(1, log))
  }, make(), log)
  expect_identical(list(readLines(log), length(unique(results))), list("run", 1L))
}, c("disk", "layered", "redis"))

test_that("a cached function survives saveRDS(), callr and future, and leaves what it tracks behind", {
  skip_if_not_installed("future")
  results <- in_process(function(file) {
    evalq(envir = list2env(list(file = file), globalenv()), {
      large <- stats::runif(1e5)
      shifted <- function(x) x + large[[1L]] * 0
      g <- cached(function(x) c(shifted(x), stats::runif(1)), ignore = ".Random.seed")
      alone <- cached(function(x) c(x, stats::runif(1)), cache_disk(), ignore = ".Random.seed")
      first <- list(g(1), alone(1))
      saveRDS(g, file)
      future::plan(future::multisession, workers = 2L)
      away <- future::value(future::future(list(g(1), g(2)[[1L]]), seed = TRUE))
      future::plan(future::sequential)
      c(
        saved = identical(readRDS(file)(1), first[[1L]]), small = file.size(file) < 1e5,
        future = identical(away, list(first[[1L]], 2)),
        callr = identical(callr::r(function(alone) alone(1), list(alone)), first[[2L]])
      )
    })
  }, withr::local_tempfile())
  expect_identical(results, c(saved = TRUE, small = TRUE, future = TRUE, callr = TRUE))
})

test_that("later misses of plain arithmetic keep its warnings, its visibility, its errors and its effects", {
  p <- program({
    calls <- 0
    f <- function(x) if (x == 0) invisible(x) else if (x == 5) function() x else sqrt(x) + numeric(x + 2)[1]
    g <- cachers::cached(f)
    counting <- cachers::cached(function(x) (calls <<- calls + 1) + x)
  })
  expect_identical(vapply(c(1, 4, 9, 4), p$g, 0), c(1, 2, 3, 2))
  for (round in 1:2) {
    expect_warning(expect_identical(p$g(-1), NaN), "NaNs")
    expect_invisible(p$g(0))
    expect_error(suppressWarnings(p$g(-3)))
    expect_identical(p$g(5)(), 5)
  }
  expect_identical(cache_of(p$g)$stats()[c("hits", "n")], list(hits = 4, n = 6L))
  expect_false(anyNA(cache_of(p$g)$entries()$cost))
  expect_identical(suppressMessages(vapply(c(1, 1, 1), p$counting, 0)), c(2, 3, 4))
})

test_that("functions of the same code share the plan of their arguments, and nothing else", {
  make <- program(make <- function(user, ...) cachers::cached(function(n, quiet) paste(user, n), ...))$make
  functions <- list(make("ann"), make("bob"), make("ann", ignore = "n"), make("ann", depends = ~quiet))
  expect_identical(lapply(functions, function(g) c(g(1, TRUE), g(2, TRUE))), list(
    c("ann 1", "ann 2"), c("bob 1", "bob 2"), c("ann 1", "ann 1"), c("ann 1", "ann 2")
  ))
})
