# Variables and fields that the code both reads and assigns.

# nolint start: object_usage_linter.

# Runs `steps` in two copies of a program, one with `g` as `cached(f)` and one with `g` as `f`. Gives the first.
expect_same_run <- function(setup, steps) {
  setup <- substitute(setup)
  steps <- substitute(steps)
  runs <- lapply(list(quote(cached(f)), quote(f)), function(wrapping) {
    scope <- program(NULL)
    eval(bquote(list(.(setup), g <- .(wrapping))), scope)
    list(scope = scope, values = suppressMessages(eval(steps, scope)))
  })
  testthat::expect_identical(runs[[1L]]$values, runs[[2L]]$values, label = deparse1(setup))
  invisible(runs[[1L]]$scope)
}

test_that("a value that reaches the result counts, though the code assigns it too", {
  programs <- alist(
    c(n <- 0, f <- function() {
      n <<- n + 1
      n
    }),
    c(n <- 0, f <- function() n <<- n + 1),
    c(n <- 0, next_id <- function() n <<- n + 1, f <- function() paste("id", next_id())),
    c(e <- list2env(list(n = 0)), draw <- function(from) from$n <- from$n + 1, f <- function() 2 * draw(e)),
    c(e <- list2env(list(n = 0)), f <- function() list(e$n <- e$n + 1, as.list(e))[[2]]),
    c(n <- 0, f <- function() list(n <<- n + 1, as.character(glue::glue("{n}")))[[2]]),
    c(n <- NULL, f <- function() list(if (is.null(n)) n <<- 0, n <<- n + 1, n)[[3]]),
    c(history <- NULL, f <- function() list(history <<- c(history, "x"), length(history))[[2]]),
    c(last <- NULL, f <- function() list(old <- last, last <<- "x", old)[[3]]),
    c(seen <- new.env(), f <- function(key = "a") {
      if (!is.null(seen[[key]])) return("again")
      seen[[key]] <- TRUE
      "new"
    }),
    c(e <- new.env(), put <- function(k, v) e[[k]] <- v, take <- function(k) c(e[[k]], 0)[[1]], f <- function() {
      put("n", take("n") + 1)
      take("n")
    }),
    c(n <- 0, check <- function() if ((n <<- n + 1) > 2) stop("enough"), f <- function() list(check(), "fine")[[2]]),
    c(queue <- fastmap::fastqueue(), queue$madd(1, 2, 3, 4), f <- function() queue$remove()),
    c(stats <- list(n = 0), f <- function() list(stats$n <<- stats$n + 1, stats$n)[[2]])
  )
  for (code in programs) {
    eval(bquote(expect_same_run(.(code), replicate(4L, tryCatch(g(), error = conditionMessage), simplify = FALSE))))
  }
  p <- expect_same_run(c(n <- 0, f <- function() n <<- n + 1), c(g(), n <- 0, g(), g()))
  g <- within_program(p, cached(f))
  expect_uncached(g(), g, "changes variable `n`.*ignore = \"n\"")
})

test_that("an assignment in a branch that never runs hides nothing", {
  expect_follows(
    c(rows <- mtcars, f <- function() nrow(if (is.null(rows)) rows <<- iris else rows)), g(), rows <- cars
  )
  skip_if_not_installed("R6")
  api <- R6::R6Class(NULL, list(token = "ann", fetch = function() {
    if (endsWith(self$token, "!")) self$token <- "renewed"
    paste("orders of", self$token)
  }), parent_env = globalenv())$new()
  expect_follows(f <- function() api$fetch(), g(), api$token <- "bob", scope = program(NULL, api = api))
  expect_follows(
    c(state <- list2env(list(user = "ann")), put <- function(k, v) state[[k]] <- v, take <- function(k) state[[k]],
      f <- function(what) list(put("last", what), paste(what, take("user")))[[2]]),
    c(g("a"))[[1]], state$user <- "bob"
  )
})

test_that("filling an empty place stops no hits", {
  fillers <- alist(
    if (is.null(d)) d <<- letters, d <<- d %||% letters, if (length(d) == 0) d <<- letters, load_once(),
    if (!is_loaded) c(d <<- letters, is_loaded <<- TRUE)
  )
  for (filler in fillers) {
    p <- eval(bquote(expect_same_run(steps = c(g(1), g(2), g(1), g(2), d <- LETTERS, g(1), g(1)), {
      d <- NULL
      is_loaded <- FALSE
      `%||%` <- function(x, y) if (is.null(x)) y else x
      load_once <- function() {
        if (!is.null(d)) return(invisible())
        d <<- letters
      }
      f <- function(i) list(.(filler), d[[i]])[[2]]
    })))
    expect_identical(unlist(cache_of(p$g)$stats()[c("hits", "uncached")]), c(hits = 3, uncached = 0))
  }
})

test_that("nor does filling a memo table", {
  tables <- alist(
    c(memo <- new.env(), look <- function(k) list(if (is.null(memo[[k]])) memo[[k]] <- nchar(k), memo[[k]])[[2]]),
    c(memo <- list(), look <- function(k) list(if (!k %in% names(memo)) memo[[k]] <<- nchar(k), memo[[k]])[[2]]),
    c(memo <- new.env(), look <- function(k) {
      if (exists(k, memo, inherits = FALSE)) return(get(k, memo))
      assign(k, nchar(k), envir = memo)
      nchar(k)
    }),
    c(memo <- fastmap::fastmap(), look <- function(k) list(if (!memo$has(k)) memo$set(k, nchar(k)), memo$get(k))[[2]])
  )
  for (table in tables) {
    p <- eval(
      bquote(expect_same_run(c(.(table), f <- function(k) look(k)), c(g("a"), g("bb"), g("a"), g("bb"), g("a"))))
    )
    expect_identical(cache_of(p$g)$stats()$hits, 3, label = deparse1(table))
  }
})

test_that("what was filled in counts once the call would fill in something else", {
  cache <- cache_mem()
  visit <- function(names) {
    p <- program(cache = cache, {
      user <- NULL
      g <- cached(function(name) if (is.null(user)) user <<- name else user, cache)
    })
    vapply(names, p$g, "", USE.NAMES = FALSE)
  }
  expect_identical(suppressMessages(c(visit(c("ann", "ann", "bob")), visit("bob"))), c("ann", "ann", "ann", "bob"))

  lazy <- quote(f <- function(k) k * list(if (is.null(d)) d <<- load_d(), d)[[2]])
  eval(bquote(expect_same_run(
    c(d <- NULL, rate <- 1, load_d <- function() rate, .(lazy)), c(g(1), rate <- 2, g(1), g(2), d <- NULL, g(1), g(2))
  )))
  local_project()
  eval(bquote(expect_same_run(
    c(d <- NULL, writeLines("1", "d"), load_d <- function() scan("d", quiet = TRUE), .(lazy)),
    c(g(1), g(2), writeLines("5", "d"), d <- NULL, g(2), g(1))
  )))
})

test_that("a place that other code empties is loaded anew", {
  # It stands for a server, which nothing tracks.
  withr::local_envvar(TRIAL_SERVER = "1")
  expect_same_run(steps = c(Sys.setenv(TRIAL_SERVER = "1"), g(), g(), Sys.setenv(TRIAL_SERVER = "2"), d <- NULL, g()), {
    d <- NULL
    f <- function() list(if (is.null(d)) d <<- system2("printenv", "TRIAL_SERVER", TRUE), d)[[2]]
  })
})

test_that("counters and loggers stop no hits, wherever they keep their state", {
  updates <- alist(
    n <<- n + 1, bump(), c(if (is.null(e$calls)) e$calls <- 0, NULL), counts[[x]] <<- c(counts[[x]], 1),
    log_line(x), for (i in 1:2) n <<- n + 1, lapply(1:2, function(i) n <<- n + 1), message(n <<- n + 1),
    tryCatch(stop("no"), error = function(error) n <<- n + 1)
  )
  for (update in updates) {
    p <- eval(bquote(expect_same_run(steps = c(g("a"), g("b"), n <- 50, g("a"), g("b")), {
      n <- 0
      e <- list2env(list(calls = 0, lines = list()))
      counts <- list()
      bump <- function() n <<- n + 1
      log_line <- function(line) {
        if (e$calls > 100) e$lines <- list()
        e$calls <- e$calls + 1
        e$lines[[e$calls]] <- line
      }
      f <- function(x) {
        .(update)
        x
      }
    })))
    expect_identical(cache_of(p$g)$stats()$hits, 2, label = deparse1(update))
  }
})

# nolint end
