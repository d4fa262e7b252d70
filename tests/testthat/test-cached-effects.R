# Calls that a hit could not stand for, and what the user is told.

# nolint start: object_usage_linter.

test_that("a call that changes what it was given is not stored", {
  skip_if_not_installed("R6")
  skip_if_not_installed("data.table")
  p <- program({
    handler <- function(res) list(res$status <- 404, "none")[[2]]
    g <- cached(handler)
    ignoring <- cached(handler, ignore = "res")
    add <- cached(function(stack) list(stack$add(), 1)[[2]])
    mark <- cached(function(d) ncol(d[, marked := TRUE]))
    Stack <- R6::R6Class(private = list(n = 0), public = list(add = function() private$n <- private$n + 1)) # nolint
  })
  respond <- function(g) list(res <- list2env(list(status = 200)), g(res), res$status)[[3L]]
  expect_identical(expect_uncached(respond(p$g), p$g, "changes argument `res`"), 404)
  expect_identical(c(respond(p$ignoring), respond(p$ignoring)), c(404, 200))
  expect_uncached(p$add(p$Stack$new()), p$add, "changes argument `stack`")
  expect_uncached(p$add(local(list(n <- 0, add = function() n <<- n + 1))), p$add, "changes variable `n`")
  expect_uncached(p$mark(data.table::data.table(v = 1)), p$mark, "changes argument `d`")
})

test_that("a plumber handler answers each request for itself", {
  skip_if_not_installed("plumber")
  p <- program(handler <- cached(function(req, res) list(res$status <- 404, "none")[[2]]))
  router <- plumber::pr_get(plumber::pr(), "/", p$handler)
  ask <- function() {
    request <- list2env(parent = emptyenv(), list(
      REQUEST_METHOD = "GET", PATH_INFO = "/", QUERY_STRING = "", rook.input = list(read = raw, rewind = list)
    ))
    router$call(request)$status
  }
  expect_identical(expect_uncached(ask(), p$handler, "argument `re[qs]`"), 404)
})

test_that("changeable state in a result is not shared", {
  makers <- alist(
    structure(list(state = new.env()), class = "ours"), structure(1, state = new.env()),
    list(inner = structure(list(state = new.env()), class = "ours"))
  )
  state_in <- function(x) attr(x, "state") %||% x$state %||% x$inner$state
  for (maker in makers) {
    g <- cached(eval(bquote(function() .(maker)), globalenv()))
    for (pass in 1:3) expect_null(list(state_in(result <- g())$x, assign("x", 1, state_in(result)))[[1L]])
    expect_identical(cache_of(g)$stats()$hits, 2)
  }
  p <- program(g <- cached(function() {
    box <- list2env(list(n = 0))
    structure(list(add = function() box$n <- box$n + 1), class = "ours")
  }))
  expect_identical(c(p$g()$add(), p$g()$add(), p$g()$add()), c(1, 1, 1))
})

test_that("a hash table in a result is not shared", {
  g <- cached(function() list(utils::hashtab()))
  expect_uncached(g(), g, "hash table")
})

test_that("a function that reads the data of the verb around it is not cached there", {
  skip_if_not_installed("dplyr")
  p <- program(g <- cached(function(k) k * dplyr::n()))
  count <- function() within_program(p, dplyr::summarise(dplyr::group_by(mtcars, am), n = g(1))$n)
  expect_message(counts <- count(), "inside a verb", class = "cachers_message_uncached")
  expect_identical(counts, c(19, 13))
  expect_follows(f <- function(d) dplyr::summarise(d, n = dplyr::n()), g(mtcars))
})

test_that("what cannot be tracked is not cached, and the reason is given once", {
  text <- textConnection(letters)
  withr::defer(close(text))
  p <- program(text = text, {
    given <- cached(function(con, other) readLines(con, 1L))
    seen <- cached(function() readLines(text, 1L))
    globals <- cached(function() length(ls(globalenv())))
    dynamic <- function() dynGet("k", 0)
    spying <- cached(function() dynamic())
  })
  expect_identical(expect_uncached(p$given(text), p$given, "open connection in argument `con`.*ignore = .con"), "b")
  expect_uncached(p$given(stdin(), globalenv()), p$given <- cached(function(con, other) 1), "global variable.*`other`")
  expect_identical(expect_uncached(p$seen(), p$seen, "variable `text`"), "d")
  expect_uncached(p$globals(), p$globals, "any global variable")
  expect_uncached(p$spying(), p$spying, "dynGet")

  expect_output(report <- cache_of(p$seen)$explain(), "Not cached: There is an open connection")
  expect_match(report$reason, "variable `text`")
  expect_false(cache_of(p$seen)$exists())
  expect_message(key <- code_key(cache_of(p$seen)$original), "new key each time", class = "cachers_message")
  expect_false(key == suppressMessages(code_key(cache_of(p$seen)$original)))
})

test_that("explain() gives a reason that only showed when the function ran", {
  g <- cached(function(e) e$n <- 1)
  fresh <- function() new.env(parent = emptyenv())
  suppressMessages(g(fresh()))
  expect_output(cache_of(g)$explain(fresh()), "This call is not cached: It changes argument `e`")
})

test_that("a walk has a budget", {
  chain <- Reduce(function(rest, n) list2env(list(rest = rest), parent = emptyenv()), 1:6000, NULL)
  g <- cached(function(chain) 1)
  expect_uncached(g(chain), g, "Too much code and too many objects can be reached from argument `chain`")
  p <- program(g <- cached(function() is.null(chain)), chain = chain)
  expect_uncached(p$g(), p$g, "Too much")
})

test_that("a function that only misses because of one object says so once", {
  p <- program({
    clock <- new.env()
    g <- cached(function(x) is.null(clock$now))
    plain <- cached(function(x) x)
  })
  run <- function(times) for (time in times) list(p$clock$now <- time, p$g(time %% 2), p$plain(time))
  expect_silent(run(1:10))
  expect_message(run(11), "field `clock\\$now` is different each time", class = "cachers_message_no_hits")
  expect_silent(run(12:40))
})

# nolint end

test_that("a connection is not stored, since its caller will close it", {
  open_text <- cached(function(text) list(source = textConnection(text)))
  read_once <- function() {
    connection <- open_text("a")$source
    on.exit(close(connection))
    readLines(connection)
  }
  expect_identical(expect_uncached(read_once(), open_text, "holds a connection"), "a")
})

test_that("vertices and edges stay usable with the graph that the call was given", {
  skip_if_not_installed("igraph")
  g <- cached(function(graph) list(igraph::E(graph)[1:2]))
  edges <- expect_uncached(g(graph <- igraph::make_ring(4)), g, "vertices or edges")
  expect_equal(igraph::ecount(igraph::delete_edges(graph, edges[[1L]])), 2)
})
