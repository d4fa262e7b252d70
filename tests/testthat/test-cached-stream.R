# Random numbers: a script gives the same ones with cached() as without it.

# `code` runs plainly, cold and warm. Each run must give the same value, and leave the same stream.
expect_same_draws <- function(f, code, hits) {
  p <- program(NULL)
  p$f <- eval(substitute(f), p)
  g <- evalq(cachers::cached(f), p) # nolint: object_usage_linter.
  code <- substitute(code)
  run <- function(fn) withr::with_preserve_seed(list(eval(code, list(g = fn), p), globalenv()$.Random.seed))
  expected <- run(p$f)
  testthat::expect_identical(list(run(g), run(g)), list(expected, expected), label = deparse1(p$f))
  testthat::expect_identical(cache_of(g)$stats()$hits, hits, label = paste("hits of", deparse1(p$f)))
}

in_streams <- function(g, ...) lapply(1:2, function(seed) list(set.seed(seed), g(...), stats::runif(1)))

test_that("a call that draws from the caller's stream has a result for each state, even if it puts that back", {
  withr::local_seed(1)
  expect_same_draws(function() rnorm(2), list(set.seed(1), g(), g(), g()), hits = 3)
  for (f in alist(
    function() kmeans(iris[1:4], 3)$size, function() withr::with_preserve_seed(runif(1)),
    function() c(withr::with_seed(1, runif(1)), runif(1)), function() list(set.seed(sample(99, 1)), runif(1)),
    function() c(withr::with_seed(1, replicate(3000, runif(1)))[[1L]], runif(1))
  )) {
    eval(bquote(expect_same_draws(.(f), .(in_streams)(g), hits = 2)))
  }
})

test_that("a call that sets its seed first, or draws nothing, has one result for all streams", {
  withr::local_seed(1)
  for (f in alist(
    function() list(set.seed(7), rnorm(2)), function() withr::with_seed(7, rnorm(2)), function() sd(1:3),
    function() simulate(lm(dist ~ speed, cars), seed = 7)[[1L]], function() RNGkind()[[0L + 2L]]
  )) {
    eval(bquote(expect_same_draws(.(f), .(in_streams)(g), hits = 3)))
  }
})

test_that("a default that draws gets the numbers that it would without the cache", {
  withr::local_seed(1)
  expect_same_draws(
    function(late = rnorm(1)) c(runif(1), late),
    lapply(1:2, function(seed) list(set.seed(seed), g())),
    hits = 2
  )
  expect_same_draws(
    function(a = rnorm(1), b = a + runif(1)) c(runif(1), b, a),
    lapply(1:2, function(seed) list(set.seed(seed), g())),
    hits = 2
  )
})

test_that("the kind of generator only counts for a call that draws", {
  withr::local_seed(1)
  withr::defer(RNGkind("default"))
  expect_ignores(f <- function() sd(1:3), g(), RNGkind("L'Ecuyer-CMRG"))
  expect_follows(f <- function() withr::with_seed(1, runif(1), .rng_kind = NULL), g(), RNGkind("default"))
})

test_that("a draw from a stream that nobody has seeded is not stored, unless any one will do", {
  withr::local_preserve_seed()
  forget_seed()
  p <- program({
    still <- cached(function() sd(1:3))
    g <- cached(function() runif(1))
    reseeding <- cached(function() list(set.seed(NULL), runif(1)))
    any_draw <- cached(function() runif(1), ignore = ".Random.seed")
    outer <- cached(function() any_draw())
  })
  p$still()
  expect_false(exists(".Random.seed", globalenv()))
  expect_uncached(p$g(), p$g, "set.seed.*ignore = \".Random.seed\"")
  set.seed(1)
  expect_uncached(p$reseeding(), p$reseeding, "nobody has seeded")
  expect_silent(expect_identical(c(p$outer(), p$outer()), rep(p$any_draw(), 2L)))
  expect_identical(cache_of(p$outer)$stats()$hits, 1)
  expect_false(bindingIsActive(".Random.seed", globalenv()))
})

test_that("a function that keeps missing for its draws says so once", {
  withr::local_seed(1)
  g <- program(g <- cached(function() runif(1)))$g
  expect_length(grep("set.seed", capture_messages(replicate(30L, g()))), 1L)
})

test_that("an error leaves the stream as the plain function would", {
  g <- program(g <- cached(function(n) stop(length(runif(n)))))$g
  for (n in 0:1) {
    after <- withr::with_seed(1, list(try(g(n), TRUE), runif(1))[[2L]])
    expect_identical(after, withr::with_seed(1, runif(n + 1)[[n + 1]]))
  }
})

test_that("naming a temporary table is no draw", {
  skip_if_not_installed("RSQLite")
  withr::local_seed(1)
  expect_follows(call = g(), f <- function() {
    con <- DBI::dbConnect(RSQLite::SQLite())
    on.exit(DBI::dbDisconnect(con))
    DBI::dbWriteTable(con, "cars", cars)
    nrow(DBI::dbReadTable(con, "cars"))
  })
})

test_that("draws in forks count if their package is first loaded during the call, or during an inner one", {
  skip_without_forks()
  for (is_inner in c(FALSE, TRUE)) {
    outcome <- in_process(function(is_inner) {
      p <- program({
        load <- function(package) environmentName(loadNamespace(package))
        f <- function(name) {
          in_forks <- getExportedValue(load(rawToChar(name)), "mclapply")
          unlist(in_forks(1:2, function(i) kmeans(iris[1:4], 9)$size, mc.cores = 2L))
        }
      })
      if (is_inner) p$load <- cached(p$load)
      set.seed(1)
      was_loaded <- isNamespaceLoaded("parallel")
      list(was_loaded, any(grepl("nobody has seeded", testthat::capture_messages(cached(p$f)(charToRaw("parallel"))))))
    }, is_inner)
    expect_identical(outcome, list(FALSE, TRUE))
  }
})

test_that("draws in forks and in workers count", {
  skip_without_forks()
  skip_if_not_installed("future")
  outcome <- in_process(function() {
    p <- program({
      f <- function() unlist(parallel::mclapply(1:2, function(i) kmeans(iris[1:4], 9)$size, mc.cores = 2L))
      g <- cachers::cached(f)
      away <- cachers::cached(function() callr::r(function() stats::runif(1)))
      seeded <- function() future::value(future::future(runif(1), seed = TRUE))
    })
    set.seed(1)
    messages <- testthat::capture_messages(list(p$g(), p$away()))
    RNGkind("L'Ecuyer-CMRG")
    runs <- function(fn) lapply(c(1, 2, 1), function(seed) list(set.seed(seed), fn(), stats::runif(1)))
    seeded <- cached(p$seeded)
    list(
      grepl("nobody has seeded", messages), identical(runs(p$g), runs(p$f)), identical(runs(seeded), runs(p$seeded)),
      cache_of(p$g)$stats()$hits, cache_of(seeded)$stats()$hits
    )
  })
  expect_identical(outcome, list(c(TRUE, TRUE), TRUE, TRUE, 1, 1))
})
