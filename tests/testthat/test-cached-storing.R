test_that("a hit in a new process loads the packages of its classes, and attaches none", {
  for (package in c("bit64", "tibble", "Matrix")) skip_if_not_installed(package)
  visit <- function(dir) {
    g <- cachers::cached(function() {
      list(tibble::tibble(n = bit64::as.integer64(5)), Matrix::Diagonal(2), factor("a"), data.frame())
    }, cachers::cache_disk(dir))
    path <- search()
    value <- g()
    loaded <- intersect(c("bit64", "tibble", "Matrix", "dplyr"), loadedNamespaces())
    list(cachers::cache_of(g)$stats()$hits, format(value[[1L]]$n), loaded, identical(path, search()))
  }
  dir <- withr::local_tempdir()
  callr::r(visit, list(dir))
  expect_identical(callr::r(visit, list(dir)), list(1, "5", c("bit64", "tibble", "Matrix"), TRUE))
})

test_that("only the package that a class belongs to is recorded, and one that is not installed is a miss", {
  for (package in c("bit64", "dplyr", "data.table")) skip_if_not_installed(package)
  loadNamespace("dplyr")
  cache <- cache_mem()
  g <- cached(function() list(bit64::as.integer64(5), mtcars, Sys.Date(), lm(mpg ~ wt, mtcars)), cache)
  g()
  entry <- cache$get(cache$keys())
  expect_identical(entry$needs$packages, "bit64")
  entry$needs$packages <- "nopackage"
  cache$set(cache$keys(), entry)
  expect_output(cache_of(g)$explain(), "package nopackage, which can't be loaded")
  g()
  expect_identical(cache_of(g)$stats()$misses, 2)
})

test_that("a result with a pointer stays out of a store that serializes", {
  skip_if_not_installed("xml2")
  wrappers <- list(
    function(x) list(x, x), function(x) list(list2env(list(x = x)), x), function(x) list(function() x, x),
    function(x) list(structure(1, x = x), x)
  )
  for (wrap in wrappers) {
    g <- cached(function() wrap(xml2::read_xml("<a>1</a>"))[1L], cache_disk())
    expect_uncached(g(), g, "`pack`")
  }
  disk <- cache_disk()
  g <- cached(function() xml2::read_xml("<a>1</a>"), cache_layered(cache_mem(), disk))
  expect_message(g(), "only cached in memory.*`pack`", class = "cachers_message_uncached")
  expect_identical(list(xml2::xml_text(g()), cache_of(g)$stats()$hits, disk$size()), list("1", 1, 0L))
})

test_that("a pointer that has died in a saved memory cache is a miss", {
  skip_if_not_installed("xml2")
  g <- within_program(program(NULL), cached(function() xml2::read_xml("<a>1</a>")))
  expect_silent(g())
  expect_identical(xml2::xml_text(unserialize(serialize(g, NULL))()), "1")
})

test_that("pointers that do no harm are stored", {
  for (package in c("data.table", "readr", "igraph", "lme4", "ggplot2", "xml2")) skip_if_not_installed(package)
  results <- alist(
    data.table::data.table(a = 1), readr::read_csv(I("a\n1"), col_types = "d"), igraph::make_ring(3),
    lme4::lmer(mpg ~ wt + (1 | cyl), mtcars), glm(am ~ wt, binomial(), mtcars),
    list(unused <- xml2::read_xml("<a/>"), ggplot2::ggplot(mtcars, ggplot2::aes(wt, mpg)), lm(mpg ~ wt, mtcars))[-1L]
  )
  for (code in results) {
    g <- cached(as.function(list(code), globalenv()), cache_disk())
    expect_message(c(g(), g()), NA)
    expect_identical(cache_of(g)$stats()$hits, 1, label = deparse1(code))
  }
})

test_that("pack and unpack carry a result through storage", {
  skip_if_not_installed("xml2")
  f <- function() xml2::read_xml("<a>1</a>")
  cache <- cache_disk()
  is_document <- function(value) inherits(value, "xml_document")
  g <- cached(f, cache, keep = is_document, pack = as.character, unpack = xml2::read_xml)
  expect_identical(c(xml2::xml_text(g()), xml2::xml_text(g()), cache_of(g)$stats()$hits), c("1", "1", "1"))
  trusting <- cached(f, cache, pack = identity)
  expect_true(is_document(expect_silent(trusting())))
  expect_identical(cache$size(), 2L)
  # What one function trusts to survive must not reach another that does not.
  expect_message(expect_identical(xml2::xml_text(cached(f, cache)()), "1"), "`pack`")

  failing <- cached(f, pack = function(value) stop("too large"), unpack = identity)
  expect_warning(expect_true(is_document(failing())), "too large", class = "cachers_warning_not_stored")
  expect_error(cached(f, pack = as.character), "needs an `unpack`", class = "cachers_error_argument")
  expect_error(cached(f, unpack = identity), "needs a `pack`", class = "cachers_error_argument")
  expect_error(cached(f, pack = "wrap"), class = "cachers_error_argument")
})

test_that("an entry does not change with a vector that data.table uses again", {
  skip_if_not_installed("data.table")
  p <- program({
    table <- data.table::data.table(k = c(1, 1, 2, 2), v = c(1, 2, 3, 4))
    g <- cached(identity)
    wrapped <- cached(function(x) list(structure(0, x = x)))
    sums <- function() c(table[, sum(g(v)), by = k]$V1, table[, sum(attr(wrapped(v)[[1L]], "x")), by = k]$V1)
  })
  expect_identical(c(p$sums(), p$sums()), rep(c(3, 7), 4L))
  expect_identical(length(cached(function() 1:1e9)()), 1e9L)
})

test_that("a stored warning keeps its class, message, call and plain fields, and no variables", {
  cache <- cache_mem()
  p <- program(cache = cache, g <- cached(ignore = "token", cache = cache, function(token) {
    force(token)
    warning(warningCondition("first", class = "mine", code = 7, frame = environment(), call = quote(f(x))))
    rlang::warn(c("second", i = "more"), formula = y ~ x, parent = simpleError("cause", call("f", environment())))
    do.call(function(env) warning("third"), list(environment()))
  }))
  caught <- function() {
    warnings <- list()
    withCallingHandlers(p$g("hunter2"), warning = function(warning) {
      warnings <<- c(warnings, list(warning))
      invokeRestart("muffleWarning")
    })
    warnings
  }
  cold <- caught()
  warm <- caught()
  expect_identical(lapply(warm, class), lapply(cold, class))
  expect_identical(lapply(warm, conditionMessage), lapply(cold, conditionMessage))
  expect_identical(unclass(warm[[1L]]), list(message = "first", call = quote(f(x)), code = 7))
  expect_length(grepRaw("hunter2", serialize(cache$get(cache$keys()), NULL)), 0L)
})

test_that("a result is given even if memory cannot take it", {
  g <- cached(function() 1, cache_mem(size_fn = function(value) stop("no size")))
  expect_warning(expect_identical(g(), 1), "no size", class = "cachers_warning_not_stored")
})
