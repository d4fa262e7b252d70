test_that("an outer call inherits the files of an inner one, from its hits too", {
  expect_follows_files(
    c(inner <- cached(function(path) lapply(dir(path, full.names = TRUE), read.csv)), f <- function() inner("data")),
    c(inner("data"), g()), put("data/a.csv", 2), put("data/b.csv", 3)
  )
  expect_follows_files(
    c(innermost <- cached(readLines), inner <- cached(function(x) innermost(x)), f <- function() inner("data/a.csv")),
    c(innermost("data/a.csv"), g()), put("data/a.csv", 2)
  )
})

test_that("an inner call has the same key inside another as outside", {
  local_project()
  put("a.csv", 1)
  for (new_scope in file_scopes) {
    p <- new_scope()
    within_program(p, {
      inner <- cached(function(path, reader) c(utils::read.csv(path)$n, length(readLines(path)), nrow(reader(path))))
      outer <- cached(function() inner("a.csv", read.csv))
      c(inner("a.csv", read.csv), outer(), inner("a.csv", read.csv))
    })
    expect_identical(cache_of(p$inner)$stats()[c("hits", "misses")], list(hits = 2, misses = 1))
  }
})

test_that("an outer call inherits `depends`", {
  # It stands for a server, which nothing tracks.
  server <- cache_mem()
  withr::local_options(cachers.server = server)
  scope <- function() program(ask <- function(what) getOption("cachers.server")$get(what, 0))
  bump <- quote(getOption("cachers.server")$set("a", ask("a") + 1))
  programs <- alist(
    c(inner <- cached(function(what) ask(what), depends = ~ ask(what)), f <- function() inner("a")),
    c(inner <- cached(function(...) ask(...), depends = ~ ask(...)), f <- function() inner("a")),
    f <- function(what = "a") cached(function() ask(what), depends = ~ ask(what))(),
    c(
      innermost <- cached(function(what) ask(what), depends = ~ ask(what)), inner <- cached(function() innermost("a")),
      f <- function() inner()
    )
  )
  for (code in programs) eval(bquote(expect_follows(.(code), g(), .(bump), c(.(bump), f()), scope = scope())))
  expect_follows_files(
    f <- function(path) cached(readLines, depends = ~ file_key(con), files = FALSE)(path), g("data/a.csv"),
    put("data/a.csv", 2)
  )
})

test_that("an inherited `depends` is checked in another process", {
  local_project()
  visit <- function(version) {
    writeLines(version, "version")
    callr::r(function() {
      ask <- function() readLines("version")
      inner <- cachers::cached(function() ask(), depends = ~ ask(), files = FALSE)
      outer <- cachers::cached(function() inner(), cachers::cache_disk("cache"), files = FALSE)
      paste(outer(), cachers::cache_of(outer)$stats()$hits)
    })
  }
  expect_identical(c(visit("a"), visit("a"), visit("b")), c("a 0", "a 1", "b 0"))
})

test_that("an outer call is not stored if the `depends` inside takes what is ignored or cannot be stored", {
  p <- program({
    hiding <- cached(function(token) 1, ignore = "token", depends = ~ nchar(token))
    showing <- cached(function(x) 1, depends = ~ length(x))
    inner_ignores <- cached(function() hiding("secret"))
    outer_ignores <- cached(function(token) showing(paste0("url?", token)), ignore = "token")
    unstorable <- cached(function() showing(new.env()))
    unrelated <- cached(function(verbose) if (!verbose) showing("x"), ignore = "verbose")
  })
  expect_uncached(p$inner_ignores(), p$inner_ignores, "the `depends` of a cached function")
  expect_uncached(p$outer_ignores("secret"), p$outer_ignores, "ignored or can't be stored")
  expect_uncached(p$unstorable(), p$unstorable, "ignored or can't be stored")
  expect_identical(c(p$unrelated(FALSE), p$unrelated(FALSE), cache_of(p$unrelated)$stats()$hits), c(1, 1, 1))
})

test_that("an ignored value stays out of the outer entry however it comes in", {
  p <- program({
    inner <- cached(function(x) 1, depends = ~ nchar(x))
    middle <- cached(function(x) inner(x))
    token <- function() paste0("sec", "ret")
    quoting <- cached(function(v, token) c(deparse(substitute(v)), inner(token)), ignore = "token")
    by_default <- cached(function(key = token()) inner(key), ignore = "key")
    in_dots <- cached(function(...) inner(list(...)$key), ignore = "key")
    by_a_hit <- cached(function(key = token()) middle(key), ignore = "key")
    unrelated <- cached(function(v, key) c(deparse(substitute(v)), inner("public"), nchar(key)), ignore = "key")
  })
  expect_uncached(p$quoting(a, p$token()), p$quoting, "ignored or can't be stored")
  expect_uncached(p$by_default(), p$by_default, "ignored or can't be stored")
  expect_uncached(p$in_dots(key = p$token()), p$in_dots, "ignored or can't be stored")
  p$middle("secret")
  expect_uncached(p$by_a_hit(), p$by_a_hit, "ignored or can't be stored")
  for (key in c("secret", "other")) expect_identical(p$unrelated(a, key), c("a", "1", "6"))
})

test_that("an ignored default also stays out deep in other calls, with source references, and in a Shiny session", {
  new_program <- function() {
    program({
      inner <- cached(function(x) 1, depends = ~ nchar(x))
      token <- function() paste0("sec", "ret")
      by_default <- cached(function(key = token()) inner(key), ignore = "key")
      deep <- cached(function(n) if (n == 0) by_default() else deep(n - 1))
      as_written <- cached(function(key = token()) list(match.call(), inner(key)), ignore = "key")
    })
  }
  p <- new_program()
  suppressMessages(p$deep(4))
  expect_identical(cache_of(p$by_default)$stats()[c("uncached", "n")], list(uncached = 1, n = 0L))
  with_source <- within_program(p, eval(parse(text = "function() { as_written() }", keep.source = TRUE)))
  expect_uncached(with_source(), p$as_written, "ignored or can't be stored")
  skip_if_not_installed("shiny")
  loadNamespace("promises")
  p <- new_program()
  expect_uncached(visit(new_visitor(), p$by_default()), p$by_default, "ignored or can't be stored")
})

test_that("an outer result expires with the results inside it", {
  inners <- list(
    cached(function() 1, ttl = 1000), cached(function() 2, cache_mem(max_age = 1000)),
    cached(function() 3, cachem::cache_mem(), ttl = 1000)
  )
  for (inner in inners) {
    middle <- cached(function(n) inner())
    outer <- cached(function(n) middle(1), ttl = 5000)
    # First with misses inside, and then with a hit.
    outer(1)
    outer(2)
    left <- as.double(cache_of(outer)$cache$entries()$expires) - as.double(Sys.time())
    expect_equal(left, c(1000, 1000), tolerance = 0.01)
  }
  expired <- cached(function() stats::runif(1), ttl = 0)
  outer <- cached(function() expired())
  expect_false(outer() == outer())
})
