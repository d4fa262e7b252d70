megabyte <- function() stats::runif(125000)

test_that("deep_size is object.size for plain values", {
  values <- list(NULL, 1, 1:1e4, letters, list(a = 1, b = list("x")), mtcars, quote(f(x, y = 1)), pairlist(a = 2))
  for (value in values) {
    expect_identical(deep_size(value), as.double(utils::object.size(value)))
  }
})

test_that("deep_size finds what hides in environments, and counts it once", {
  skip_if_not_installed("R6")
  numbers <- megabyte()
  home <- list2env(list(numbers = numbers), parent = globalenv())
  home$self <- home
  closure <- local(function() NULL, home)
  object <- R6::R6Class(
    private = list(held = NULL), public = list(hold = function(x) private$held <- x), parent_env = baseenv()
  )$new()
  object$hold(numbers)
  holders <- list(
    home, new.env(parent = home), closure, stats::as.formula("y ~ x", home), object,
    list(numbers, numbers, home, object),
    structure(1, hidden = home), local(function(...) list(environment(), ...)[[1L]], baseenv())(numbers)
  )
  cache <- cache_mem()
  cache$set("a", numbers)
  sizes <- vapply(c(holders, list(cache)), deep_size, 0)
  expect_identical(sizes %/% 2e5, rep(5, length(sizes)))
})

test_that("deep_size sees the data of a plot", {
  skip_if_not_installed("ggplot2")
  plot_of <- local(envir = baseenv(), function(hidden) ggplot2::ggplot(data.frame(x = length(hidden)), ggplot2::aes(x)))
  expect_equal(deep_size(plot_of(megabyte())) - deep_size(plot_of(1)), 1e6, tolerance = 0.01)
})

test_that("deep_size stops at shared environments, and runs no code", {
  for (env in list(globalenv(), baseenv(), asNamespace("stats"), as.environment("package:stats"))) {
    expect_identical(deep_size(env), 0)
  }
  env <- new.env(parent = emptyenv())
  delayedAssign("lazy", stop("forced"), list2env(list(numbers = megabyte()), parent = baseenv()), env)
  makeActiveBinding("active", local(function() stop("called"), baseenv()), env)
  env$frame <- local(
    envir = baseenv(), (function(absent, default = stop("forced"), ...) environment())(, , stop("forced"))
  )
  expect_equal(deep_size(env), 1e6, tolerance = 0.05)
  expect_true(rlang::env_binding_are_lazy(env, "lazy"))
})

golden_values <- function() {
  list(
    NULL, TRUE, 1L, c(1.5, NA, NaN, -0, Inf), 1i, as.raw(1:3), c("a", NA, "", "caf\u00e9"), list(a = 1, b = list(NULL)),
    factor(c("u", "v")), data.frame(x = 1:3), matrix(1:4, 2), quote(f(x, y = 1)), quote(x), expression(1), sum,
    local(function(x, y = 2) x + y, globalenv()), list2env(list(b = 1, a = 2), parent = baseenv()),
    asNamespace("stats"),
    as.double(1:1e5), as.list(1:600)
  )
}

test_that("cache_key gives the keys that it always has", {
  expect_identical(
    c(cache_key(), cache_key(1, b = 2), vapply(golden_values(), cache_key, "")),
    readLines(test_path("fixtures", "keys.txt"))
  )
})

test_that("cache_key is the same in another process and locale", {
  values <- c(golden_values(), "caf\xc3\xa9")
  keys <- in_process(
    function(values) vapply(c(values, "caf\xc3\xa9"), cache_key, ""), golden_values(), env = c(LC_ALL = "C")
  )
  expect_identical(keys, vapply(replace(values, length(values), "caf\u00e9"), cache_key, ""))
})

test_that("cache_key ignores how R holds a value", {
  parsed <- function(text, keep) eval(parse(text = text, keep.source = keep)[[1L]], globalenv())
  code <- "function(x, f = function(y) { y }) {\n  # A comment.\n  lapply(x, function(z) { z + 1 })\n}"
  adder <- local(function(n) function(x) x + n, baseenv())
  used <- adder(1)
  used(0)
  same <- list(
    list(1:1e5, 1:1e5 + 0L), list(as.double(1:5), c(1, 2, 3, 4, 5)), list(as.character(1:3), c("1", "2", "3")),
    list(sort(c(2, 1)), c(1, 2)), list("caf\u00e9", iconv("caf\u00e9", "UTF-8", "latin1")),
    list(c("caf\u00e9" = 1), stats::setNames(1, iconv("caf\u00e9", "UTF-8", "latin1"))),
    list(parsed(code, TRUE), parsed(code, FALSE)), list(parsed(code, FALSE), compiler::cmpfun(parsed(code, TRUE))),
    list(structure(1, a = 1, b = 2), structure(1, b = 2, a = 1)), list(c(NA_real_, NaN), c(NA_real_ + 1, -(0 / 0))),
    list(adder(1), used), list(iris, round_trip(iris))
  )
  for (pair in same) expect_identical(cache_key(pair[[1L]]), cache_key(pair[[2L]]))
})

test_that("cache_key tells different values apart", {
  adder <- local(function(n) function(x) x + n, baseenv())
  point <- methods::setClass("Point", list(x = "numeric"), where = environment())
  cycle <- new.env(parent = emptyenv())
  cycle$self <- cycle
  values <- c(golden_values(), list(
    1, 0, -0, NA, NA_real_, NaN, NA_character_, "NA", "1", list(1), list(list(1)), list(), character(), c("ab", "c"),
    c("a", "bc"),
    c(a = 1), list(a = 1), list(structure(1, a = 2)), list(structure(1, a = 3)), list(matrix(1)), quote(f(x, 1)),
    quote(f(x)(1)),
    adder(1), adder(2), cycle, emptyenv(), globalenv(), prod, "\xff", "<ff>", `Encoding<-`("caf\u00e9", "bytes"),
    "caf\u00e9",
    structure(1, srcfile = "a.csv"), structure(1, srcfile = "b.csv"),
    c(1:99999, 0), replace(as.list(1:600), 600, 0L), asS4(1), point(x = 1), point(x = 2)
  ))
  keys <- c(vapply(values, cache_key, ""), cache_key(1, 2), cache_key(2, 1), cache_key(a = 1, 2), cache_key(list(1, 2)))
  expect_identical(anyDuplicated(keys), 0L)
  expect_match(keys, "^[0-9a-f]{32}$")
})

test_that("cache_key refuses what it cannot see into", {
  expect_cachers_error(cache_key(list(structure(1, a = new("externalptr")))), "value", "an external pointer")
  expect_cachers_error(cache_key(rlang::new_weakref(globalenv())), "value", "a weak reference")
})
