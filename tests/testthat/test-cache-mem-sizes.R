# What a memory cache charges an entry for.

# Code as a user's script has it, with nothing of the tests around it. `megabyte()` takes a megabyte.
as_script <- function(code) {
  eval(substitute(code), list2env(list(megabyte = in_global(function() stats::runif(125000))), parent = globalenv()))
}

in_global <- function(fn) `environment<-`(fn, globalenv())

megabytes_in <- function(cache) {
  entries <- cache$entries()
  round(entries$size[order(entries$key)] / 1e6)
}

test_that("what only an entry keeps alive is counted once, wherever it hides", {
  skip_if_not_installed("R6")
  cache <- as_script({
    fit <- function(rows = megabyte()) if (is.numeric(rows)) stats::lm(mpg ~ wt, datasets::mtcars)
    closure <- function(rows) if (is.numeric(rows)) function() rows
    makers <- list(
      fit, function() closure(megabyte()), function() list2env(list(rows = megabyte()), parent = emptyenv()),
      function() c(as.list(1:5000), list(list(deep = fit()))), function() structure(1:3, hidden = fit()),
      function() c(rep(list(diag(2)), 100L), list(structure(diag(2), hidden = fit()))),
      function() call("f", closure(megabyte())), function() stats::model.frame(fit()),
      function() (function(...) if (length(list(...))) environment())(megabyte()),
      function() (function(rows) if (is.numeric(rows)) (function(lazy) environment())(stop("forced")))(megabyte()),
      function() (function(rows) list(rows, closure(rows), closure(rows)))(megabyte()),
      function() R6::R6Class(public = list(x = NULL, initialize = function() self$x <- megabyte()))$new(),
      function() methods::setRefClass("Sized", list(x = "numeric"), where = new.env())$new(x = megabyte())
    )
    cache <- cache_mem()
    for (at in seq_along(makers)) cache$set(letters[[at]], makers[[at]]())
    cache
  })
  expect_identical(megabytes_in(cache), rep(1, 13L))
})

test_that("`max_size` holds for values that are stored from inside the function whose frame they keep", {
  writes <- as_script(list(
    function(cache, key) {
      rows <- megabyte()
      cache$set(key, y ~ x)
    },
    function(cache, key) {
      rows <- megabyte()
      lapply(key, function(key) cache$get_or_set(key, function() rows))
    },
    function(cache, key) {
      memoise::memoise(function(key, rows = megabyte()) if (is.numeric(rows)) y ~ x, cache = cache)(key)
    }
  ))
  for (write in writes) {
    cache <- cache_mem(max_size = 5.5e6)
    for (key in letters) write(cache, key)
    expect_identical(megabytes_in(cache), rep(1, 5L))
  }
})

test_that("entries that share a frame share its bytes once its function has returned", {
  cache <- cache_mem()
  before <- as_script(function(cache) {
    rows <- c(megabyte(), megabyte(), megabyte())
    for (key in c("a", "b", "c")) cache$set(key, y ~ x)
    cache$stats()$bytes
  })(cache)
  expect_lt(before, 1e4)
  expect_identical(megabytes_in(cache), c(1, 1, 1))
  expect_identical(round_trip(cache)$entries()$size, cache$entries()$size)
})

test_that("the environment around the function is not charged, whether or not that is running", {
  cache <- cache_mem()
  new_app <- as_script(function(cache) {
    rows <- megabyte()
    fit <- function(k) stats::lm(mpg ~ wt, datasets::mtcars[-k, ])
    list(fit = fit, store = function(key) cache$set(key, fit(1)), cached = cached(fit, cache))
  })
  new_app(cache)$store("a")
  new_app(cache)$cached(2)
  memoise::memoise(new_app(cache)$fit, cache = cache)(3)
  app <- new_app(cache)
  module <- list2env(new_app(cache))
  cache$mset(list(b = app$fit(4), c = module$fit(5)))
  expect_identical(megabytes_in(cache), rep(0, 5L))
})

test_that("an argument is charged only once no variable outside has it", {
  cache <- cache_mem()
  fit <- as_script(function(table) if (is.list(table)) y ~ x)
  table <- data.frame(x = stats::runif(125000))
  cache$set("a", fit(table))
  cache$set("b", fit(table["x"]))
  expect_identical(megabytes_in(cache), c(0, 0))
  table <- NULL
  expect_equal(cache$stats()$bytes, 1e6, tolerance = 0.05)
})

test_that("sizing runs no code, and makes R copy no variable", {
  skip_if_not(capabilities("profmem"))
  cache <- cache_mem()
  copies <- as_script(function(cache, unused = stop("forced")) {
    makeActiveBinding("active", function() stop("called"), environment())
    rows <- megabyte()
    rows[[1L]] <- 0
    holder <- list2env(list(rows = megabyte()))
    makeActiveBinding("active", function() stop("called"), holder)
    address <- tracemem(rows)
    cache$set("a", holder)
    rows[[1L]] <- 1
    tracemem(rows) != address
  })(cache)
  expect_false(copies)
  expect_identical(megabytes_in(cache), 2)
})

test_that("a session, its server function, packages and other caches are not charged", {
  skip_if_not_installed("shiny")
  cache <- cache_mem()
  other <- cache_mem()
  other$set("a", stats::runif(1e6))
  server <- as_script(function(input, output, session) {
    session$userData$rows <- megabyte()
    rows <- megabyte()
    output$text <- shiny::renderText("")
    session$userData$fit <- (function() y ~ x)()
  })
  session <- shiny::MockShinySession$new()
  shiny::withReactiveDomain(session, server(session$input, session$output, session))
  cache$mset(list(
    a = session$userData$fit, b = list(session), c = list(other, other$get), d = list(stats::lm, asNamespace("stats")),
    e = list(globalenv(), as.environment("package:stats"))
  ))
  expect_identical(megabytes_in(cache), rep(0, 5L))
})

test_that("a plot is charged for its frame, and not for ggplot2", {
  skip_if_not_installed("ggplot2")
  cache <- cache_mem()
  plot_of <- as_script(function(rows) {
    ggplot2::ggplot(data.frame(x = length(rows)), ggplot2::aes(x, x)) + ggplot2::geom_point()
  })
  cache$set("a", plot_of(1))
  cache$set("b", plot_of(stats::runif(1e6)))
  sizes <- cache$entries()$size
  expect_lt(sizes[[1L]], 1.5e6)
  expect_equal(diff(sizes), 8e6, tolerance = 0.01)
})

test_that("tiny entries are bounded by their bookkeeping, but never below 10,000", {
  nulls <- stats::setNames(vector("list", 20000L), sprintf("%032x", 1:20000))
  sizes <- vapply(c(100, 5e6, 1e8), function(max_size) {
    cache <- cache_mem(max_size = max_size)
    cache$mset(nulls)
    cache$size()
  }, 0L)
  expect_identical(sizes, c(10000L, as.integer(5e6 / (320 + 2 * 32)), 20000L))
})
