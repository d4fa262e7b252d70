# Stored results under today's settings, and in other hands.

test_that("a new or shorter `ttl` applies to a result that is stored already", {
  for (cache in list(cache_mem(), cache_layered(cache_mem(), cache_disk()))) {
    for (first in list(NULL, 500)) {
      cache$reset()
      p <- program(f <- function() ran(1))
      p$cache <- cache
      runs_under <- function(ttl) eval(bquote(runs_in(p, cachers::cached(f, cache, ttl = .(ttl))())))
      expect_identical(c(runs_under(first), runs_under(400), runs_under(Sys.time() + 400)), c(1, 0, 0))
      Sys.sleep(0.06)
      expect_identical(runs_under(0.05), 1)
    }
  }
})

test_that("a new `keep` applies to a result that is stored already", {
  p <- program(cache = cache_mem(), f <- function() ran(1))
  expect_identical(runs_in(p, list(cached(f, cache)(), cached(f, cache, keep = is.numeric)())), 1)
  expect_identical(runs_in(p, cached(f, cache, keep = is.character)()), 1)
})

test_that("a result that is too large, or a `ttl` that has passed, gets a message", {
  withr::local_seed(1)
  noise <- stats::runif(1e4)
  for (cache in list(cache_mem(max_size = 1e4), cache_disk(max_size = 1e4))) {
    g <- cached(function(x) x + 1, cache)
    expect_uncached(g(noise), g, "larger than the cache's `max_size`")
    expect_silent(g(1))
  }
  g <- cached(function() 1, ttl = Sys.time() - 1)
  expect_uncached(g(), g, "`ttl` has passed")
})

test_that("a function that uses n() on its own data is cached inside another verb", {
  skip_if_not_installed("dplyr")
  p <- program(n = dplyr::n, g <- cached(function(d) ran(dplyr::summarise(d, count = n())$count)))
  expect_silent(counts <- within_program(p, dplyr::mutate(data.frame(a = 1), b = g(cars), c = g(cars))))
  expect_identical(list(counts$c, p$runs), list(50L, 1))
})

test_that("a change in place spoils no stored result and no variable, also if data.table is loaded later", {
  skip_if_not_installed("data.table")
  outcome <- in_process(function() {
    p <- program({
      rows <- data.frame(v = rep(1, 5000L))
      total <- cachers::cached(function() sum(rows$v))
      g <- cachers::cached(function() list(table = data.frame(id = c(3L, 1L, 2L))))
      top <- cachers::cached(function() data.frame(id = c(3L, 1L, 2L)))
    })
    was_loaded <- isNamespaceLoaded("data.table")
    handed <- list(p$g(), p$total(), p$top())
    data.table::set(p$rows, 2500L, "v", 0)
    data.table::setorder(handed[[1L]]$table, "id")
    mine <- p$top()
    is_shared <- rlang::is_reference(mine$id, p$top()$id)
    data.table::setDT(mine)
    list(was_loaded, p$total(), p$g()$table$id, is_shared, class(p$top()), cache_of(p$top)$stats()$misses)
  })
  expect_identical(outcome, list(FALSE, 4999, c(3L, 1L, 2L), TRUE, "data.frame", 1))
})

test_that("a result can say how long it lasts, also to the calls around it", {
  p <- program(cache = cache_mem(), {
    sign_in <- function(life) ran(list(expires_in = life))
    token <- cachers::cached(
      sign_in, cache, ttl = function(token) token$expires_in, keep = function(token) lengths(token) > 0L
    )
    outer <- cachers::cached(function(life) token(life))
  })
  left <- function(g) sort(as.double(cache_of(g)$entries()$expires) - as.double(Sys.time()))
  expect_identical(runs_in(p, list(token(100), outer(100), outer(500), token(500))), 2)
  expect_equal(list(left(p$token), left(p$outer)), list(c(100, 500), c(100, 500)), tolerance = 0.05)
  expect_identical(expect_silent(runs_in(p, list(outer(NULL), outer(NULL)))), 2)
  expect_warning(p$token("soon"), "`ttl` must give", class = "cachers_warning_not_stored")

  within_program(p, shorter <- cachers::cached(sign_in, cache, ttl = function(token) token$expires_in - 200))
  expect_identical(c(cache_of(p$shorter)$exists(100), cache_of(p$shorter)$exists(500)), c(FALSE, TRUE))
})
