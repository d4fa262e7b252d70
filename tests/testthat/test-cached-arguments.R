test_that("a cached function has the same arguments, and keeps visibility, dots and missing()", {
  p <- program({
    f <- function(x, y = 2, ..., z) ran(list(x, y, missing(y), missing(z), list(...)))
    g <- cached(f)
    quiet <- cached(function(x) if (x) invisible(1) else 1)
  })
  expect_identical(formals(p$g), formals(p$f))
  for (call in alist(g(1), g(1, 2), g(1, z = 3), g(y = 1, 2, 3, a = 4), g(1, 2, b = 4), g(NULL, NULL), g(quote(a)))) {
    plain <- eval(`[[<-`(call, 1L, quote(f)), p)
    expect_identical(list(eval(call, p), eval(call, p)), list(plain, plain))
  }
  expect_identical(p$runs, 14)
  for (pass in 1:2) list(expect_invisible(p$quiet(TRUE)), expect_visible(p$quiet(FALSE)))
  expect_output(print(p$g), "<cached function, in cache_mem>\nfunction ?\\(x, y = 2")
})

test_that("calls that the function cannot tell apart share an entry", {
  p <- program({
    g <- cached(function(x, y = 2, how = c("a", "b"), n = length(x), big = max(x) * 2) ran(list(x, y, how, n, big)))
  })
  expect_identical(runs_in(p, list(g(1), g(x = 1), g(1, y = 2), g(y = 2, 1))), 1)
  expect_identical(runs_in(p, g(1, n = 1L, h = c("a", "b"), big = 2)), 0)
  expect_identical(runs_in(p, list(g(1L), g(1, 3), g(1, n = 2L))), 3)
})

test_that("each supplied argument is evaluated once, and one that is ignored only if it is used", {
  p <- program({
    count <- 0
    counted <- function(value) if (is.numeric(count <<- count + 1)) value
    g <- cached(function(x, ..., log) ran(x + x + sum(...) + if (x == 2) log else 0), ignore = c("log", "na.rm"))
  })
  expect_identical(runs_in(p, for (i in 1:2) g(counted(1), counted(2), log = stop("forced"))), 1)
  expect_identical(runs_in(p, g(1, 2, na.rm = TRUE)), 0)
  expect_identical(c(within_program(p, g(2, log = counted(5))), p$count), c(9, 5))
  expect_cachers_error(cached(function(x) x, ignore = 1), "argument", "`ignore`")
})

test_that("defaults stay lazy, and one that varies counts by its value", {
  p <- program({
    clock <- new.env()
    clock$ticks <- 0
    today <- function() clock$day
    tick <- function() clock$ticks <- clock$ticks + 1
    shrunk <- cached(function(x, n = length(x), twice = 2 * n, own = local_one, never = stop("no")) {
      x <- x[x > 0]
      local_one <- 1
      c(sum(x) / n, twice, own, if (n > 5) never)
    })
    dated <- cached(function(day = today()) ran(day))
    late <- cached(function(back, day = today() - back) ran(list(back <- abs(back), day)[[2L]]))
    ticking <- list(cached(function(at = tick()) at), cached(function(at = tick()) c(at, missing(at))))
    chosen <- cached(function(how = c("one", "two")) match.arg(how))
  })
  for (pass in 1:2) expect_identical(p$shrunk(c(-1, 2, 4)), c(3, 4, 1))
  expect_error(p$shrunk(1:6), "no")
  for (day in c(10, 10, 11)) {
    p$clock$day <- day
    expect_identical(c(p$dated(), p$dated(day), p$late(-1)), c(day, day, day - 1))
  }
  expect_identical(p$runs, 4)
  expect_identical(c(p$ticking[[1L]](), p$ticking[[2L]](), p$clock$ticks), c(1, 2, 1, 2))
  expect_identical(c(p$chosen(), p$chosen("t")), c("one", "two"))
})

test_that("a function that looks at its arguments' code gives what it would uncached", {
  p <- program({
    a <- b <- 1
    limit <- 30
    label <- function() deparse(substitute(x, parent.frame()))
    functions <- list(
      function(x) deparse(substitute(x)), function(x) match.call()[-1L], function(x) sys.call()[-1L],
      function(...) data.frame(...), function(...) cbind(...), function(x) rlang::as_label(rlang::enquo(x)),
      function(x) rlang::as_label(rlang::quo({{ x }})), function(...) names(rlang::quos(..., .named = TRUE)),
      function(x) label(), function(...) dimnames(table(...))
    )
  })
  for (f in p$functions) {
    p$f <- f
    within_program(p, g <- cached(f))
    calls <- alist(h(a), h(b), h(1), h(x = a), h(a + 0), h(identity(a)), (function(...) h(...))(b))
    for (call in c(calls, calls)) {
      expect_identical(eval(call, list(h = p$g), p), eval(call, list(h = f), p), label = deparse1(c(f, call)))
    }
  }

  within_program(p, {
    rows <- cached(function(...) ran(nrow(subset(mtcars, ...))))
    fit <- cached(lm)
    data <- mtcars
  })
  counts <- within_program(p, c(rows(mpg > limit), rows(mpg > limit), limit <- 20, rows(mpg > limit)))
  expect_identical(counts, c(4, 4, 20, 14))
  expect_identical(runs_in(p, list(rows(mpg > limit), rows(mpg > identity(1)), rows(mpg > identity(1)))), 1)
  for (pass in 1:3) {
    if (pass == 3L) p$data$wt <- p$data$wt * 2
    fits <- within_program(p, list(fit(mpg ~ wt, data, subset = cyl > 4), lm(mpg ~ wt, data, cyl > 4)))
    expect_equal(fits[[1L]], fits[[2L]])
  }
  expect_identical(cache_of(p$fit)$stats()[c("hits", "misses")], list(hits = 1, misses = 2))
})

test_that("what cannot be cached is refused, with the reason", {
  expect_cachers_error(cached(function(name) get(name, parent.frame())), "argument", "parent.frame()")
  expect_cachers_error(cached(quote), "argument", "`quote` can't be cached")
  expect_cachers_error(cached(Recall), "argument", "works on the function that calls it")
  expect_cachers_error(cached(objects), "argument", "`ls` can't be cached")
  expect_cachers_error(cached(Sys.setenv), "argument", "change the R session")
  bad <- alist(
    f = cached(1), cache = cached(sum, 1), ttl = cached(sum, ttl = "a"), stale = cached(sum, stale = -1),
    keep = cached(sum, keep = 1), ignore = cached(sum, ignore = 1), depends = cached(sum, depends = a ~ b),
    g = cache_of(sum), f = code_key(1)
  )
  for (at in seq_along(bad)) expect_cachers_error(eval(bad[[at]]), "argument", paste0("`", names(bad)[[at]], "`"))
})

test_that("primitives, generics and recursion work", {
  p <- program({
    describe <- function(x, ...) UseMethod("describe")
    describe.default <- function(x, ...) ran("other") # nolint: object_name_linter.
    describe.numeric <- function(number, digits = 1) ran(round(number, digits)) # nolint: object_name_linter.
    area <- methods::getGeneric(methods::setGeneric("area", function(x) standardGeneric("area"), where = environment()))
    methods::setMethod("area", "numeric", function(x) x^2, where = environment())
    fib <- cached(function(n) ran(if (n < 2) n else fib(n - 1) + fib(n - 2)))
  })
  for (pass in 1:2) {
    expect_identical(
      list(cached(sum)(1, NA, na.rm = TRUE), cached(`-`)(1), cached(`-`)(3, 1), cached(log)(8, 2), cached(c)(a = 1)),
      list(1, -1, 2, 3, c(a = 1))
    )
    expect_identical(list(cached(mean)(c(1, NA), na.rm = TRUE), cached(`[`)(letters, 2L)), list(1, "b"))
  }
  within_program(p, g <- cached(describe))
  expect_identical(within_program(p, list(g(1.26), g(1.26), g(1.26, 0), g("a"))), list(1.3, 1.3, 1, "other"))
  expect_identical(c(p$runs, cached(p$area)(3)), c(3, 9))
  local({
    mean.ours <- function(x, ...) "a local method" # nolint: object_name_linter.
    expect_identical(cached(mean)(structure(1, class = "ours")), "a local method")
  })
  expect_identical(runs_in(p, stopifnot(fib(40) == 102334155)), 41)
  retry <- cached(ignore = "tries", function(x, tries, call = rlang::caller_env()) {
    if (tries > 0) retry(x, tries - 1) else x
  })
  expect_identical(retry(1, 2), 1)
})

test_that("a result that keeps its frame does not carry the cache with it", {
  g <- cached(local(function(x, unused, ignored) y ~ x, baseenv()), ignore = "ignored")
  cache_of(g)$cache$set("large", stats::runif(1e6))
  expect_lt(length(serialize(do.call(g, list(1, 2, 3), envir = globalenv()), NULL)), 1e6)
})

test_that("all of a long vector counts, however it is held and hashed", {
  p <- program(g <- cached(function(x) ran(length(x))))
  count <- 600001L
  plain <- seq_len(count) + 0
  list(p$g(plain), p$g(as.double(seq_len(count))), withr::with_options(list(cachers.threads = 1), p$g(plain)))
  expect_identical(p$runs, 1)
  for (at in c(1L, 300000L, 300001L, count)) p$g(replace(plain, at, NA))
  p$g(replace(plain, 1L, -NA_real_))
  expect_identical(p$runs, 5)
})

test_that("an argument may be empty, or have the empty symbol as its value", {
  pick <- cached(`[`)
  grid <- matrix(1:6, 2L)
  for (row in c(1, 2, 1)) expect_identical(pick(grid, row, ), grid[row, ])
  expect_identical(cache_of(pick)$stats()$hits, 1)
  expect_identical(sapply(alist(a = , b = 1), cached(mode)), c(a = "name", b = "numeric"))
})

test_that("an argument may have the name of a function that the cache uses", {
  expect_identical(cached(scan)(text = "1 2", quiet = TRUE), c(1, 2))
})

test_that("recursion goes 150 levels deep, and what the innermost call does counts", {
  local_project()
  outcomes <- in_process(function() {
    g <- cached(function(n) if (n > 0) invisible(g(n - 1) + 1) else sqrt(scan("start.txt", quiet = TRUE)))
    lapply(c(4, 4, -1, -1), function(start) {
      writeLines(format(start), "start.txt")
      warnings <- testthat::capture_warnings(outcome <- withVisible(g(150)))
      list(outcome$value, outcome$visible, warnings, cache_of(g)$stats()$hits)
    })
  })
  warning <- "NaNs produced"
  expect_identical(outcomes, list(
    list(152, FALSE, character(), 0), list(152, FALSE, character(), 1),
    list(NaN, FALSE, warning, 1), list(NaN, FALSE, warning, 2)
  ))
})
