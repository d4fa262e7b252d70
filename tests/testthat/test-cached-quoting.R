# Arguments whose code is read, and arguments that must not be evaluated early.

# nolint start: object_usage_linter.

test_that("dots that go to a function which reads their code stay unevaluated", {
  skip_if_not_installed("dplyr")
  skip_if_not_installed("data.table")
  expect_follows(f <- function(d, ...) dplyr::select(d, ...), g(iris, Species))
  expect_follows(list(mpg <- "wt", f <- function(d, ...) names(dplyr::select(d, ...))), g(mtcars, mpg))
  expect_follows(f <- function(d, ...) dplyr::select(d, ...), g(iris, dplyr::starts_with("Sepal"), -Sepal.Width))
  expect_follows(
    list(k <- 4, f <- function(d, ...) nrow(d[...])), g(data.table::as.data.table(mtcars), cyl == k), k <- 6
  )
  expect_follows(
    list(f <- function(d, ...) dplyr::summarise(d, ...), outer <- function(...) g(mtcars, ...), k <- 1),
    outer(m = mean(mpg) * k, n = dplyr::n()), k <- 2
  )
})

test_that("only the argument whose code is read counts by its code", {
  skip_if_not_installed("dplyr")
  p <- program({
    f <- function(d, v) ran(dplyr::summarise(d, m = mean({{ v }}))$m)
    g <- cached(f)
    manual <- subset(mtcars, am == 1)
    reads <- 0
    read <- function() list(reads <<- reads + 1, mtcars)[[2]]
    through <- function(d, column) g(d, {{ column }})
  })
  expect_identical(runs_in(p, for (i in 1:2) mtcars |> dplyr::filter(am == 1) |> g(mpg)), 1)
  expect_identical(runs_in(p, list(g(manual, mpg), g(v = mpg, d = manual))), 0)
  expect_identical(within_program(p, c(g(read(), wt), g(read(), wt), reads)), c(rep(mean(mtcars$wt), 2), 2))
  p$mpg <- p$hp <- 0
  for (pass in 1:2) {
    means <- within_program(p, c(through(mtcars, mpg), through(mtcars, hp)))
    expect_identical(means, c(mean(mtcars$mpg), mean(mtcars$hp)))
  }
  expect_identical(runs_in(p, through(mtcars, hp)), 0)
  expect_follows(list(f <- p$f, k <- 1), g(mtcars, mpg * k), k <- 2, scope = program(NULL, p = p))
  expect_follows(
    list(f <- p$f, column <- quote(wt)), g(mtcars, !!column), column <- quote(hp), scope = program(NULL, p = p)
  )
})

test_that("code that is read counts by all that it reaches", {
  expect_follows(f <- glm, coef(g(am ~ wt, binomial(), mtcars)))
  expect_follows(
    list(f <- lm, rows <- 20, first <- function(d) head(d, rows)), coef(g(mpg ~ wt, first(mtcars))),
    rows <- 10, first <- function(d) tail(d, rows)
  )
  expect_follows(
    list(k <- 1, f <- function(x) eval(substitute(x))), (function(k) g(k + 1))(0), k <- 2
  )
})

test_that("code that may give another value each time is not cached", {
  p <- program({
    g <- cached(function(x) list(deparse(substitute(x)), x)[[2]])
    count <- 0
    next_one <- function() count <<- count + 1
    path <- tempfile()
    writeLines("a", path)
  })
  withr::local_seed(1)
  expect_identical(within_program(p, c(g(runif(1)), g(runif(1)))), withr::with_seed(1, runif(2)))
  expect_identical(expect_uncached(within_program(p, g(next_one())), p$g, "next_one"), 2)
  expect_uncached(within_program(p, g(readLines(path))), p$g, "Put the value in a variable")
  expect_uncached(within_program(p, g(Sys.time())), p$g, "Sys.time")
  expect_silent(within_program(p, g(dbinom(1, 2, 0.5))))
})

test_that("a model that a cached function fitted can be updated", {
  p <- program({
    fits <- list(a = lm)
    by_path <- cached(fits$a)
    made <- (function(fitter) cached(fitter))(lm)
    shadow <- local(list(lm = cached(stats::lm)))$lm
  })
  updated <- coef(lm(mpg ~ wt + hp, mtcars))
  for (fitter in alist(cached(fits$a), by_path, made, shadow, list(made)[[1]])) {
    expect_identical(eval(bquote(coef(update(.(fitter)(mpg ~ wt, mtcars), . ~ . + hp))), p), updated)
  }
  within_program(p, lm <- cached(lm))
  fit <- within_program(p, lm(mpg ~ wt, mtcars))
  expect_true(identical(environment(fit$terms), p))
  expect_identical(fit$call, quote(lm(formula = mpg ~ wt, data = mtcars)))
  expect_s3_class(p$lm, "cachers_cached")
})

test_that("an argument that fails only fails a function that needs it", {
  p <- program({
    tries <- 0
    failing <- function() list(tries <<- tries + 1, stop(errorCondition("no", class = "ours")))
    either <- cached(function(use, x) if (use) x else "unused")
    guarded <- cached(function(x) tryCatch(x + 1, ours = function(error) "caught"))
    dotted <- cached(function(use, ...) if (use) list(...) else "unused")
  })
  expect_follows(f <- function(use, x) if (use) x else "unused", g(FALSE, undefined))
  expect_error(within_program(p, either(TRUE, undefined)), "undefined")
  expect_silent(expect_error(within_program(p, either(TRUE, failing())), class = "ours"))
  expect_identical(p$tries, 1)
  expect_identical(expect_uncached(within_program(p, guarded(failing())), p$guarded, "`x` gave an error"), "caught")
  expect_identical(expect_uncached(within_program(p, dotted(FALSE, failing())), p$dotted, "`...`"), "unused")
  expect_error(cached(identity, depends = ~ stop("in depends"))(1), "in depends")
})

test_that("an argument that the function runs in a setting of its own is evaluated there", {
  expect_follows(f <- function(expr) suppressWarnings(expr), g(as.numeric("a")))
  expect_follows(f <- function(x) tryCatch(x, warning = function(warning) "warned"), g(as.numeric("a")))
  expect_follows(g(format(pi)), setup = f <- function(code) {
    old <- options(digits = 3)
    on.exit(options(old))
    code
  })
})

test_that("a default may give the empty symbol", {
  expect_follows(f <- function(x, old = rlang::missing_arg()) c(deparse(substitute(x)), rlang::is_missing(old)), g(a))
  expect_follows(f <- function(x, old = rlang::missing_arg()) rlang::is_missing(old), g(1))
})

test_that("random defaults and arguments are drawn when the function would draw them", {
  withr::local_seed(1)
  expect_follows(g(3), setup = f <- function(seed, x = runif(1)) {
    set.seed(seed)
    x
  })
  f <- function(seed = sample(1e6, 1), x = runif(1)) {
    set.seed(seed)
    x
  }
  g <- cached(f)
  expect_identical(withr::with_seed(2, c(g(), g())), withr::with_seed(2, c(f(), f())))
  expect_identical(expect_uncached(g(1, rnorm(1)), g, "sets the seed before"), f(1, rnorm(1)))
})

test_that("a function that assigns in its caller's frame is not cached, or is refused", {
  p <- program(g <- cached(function(x) assign(deparse(substitute(x)), x + 1, parent.frame())), n = 1)
  expect_uncached(within_program(p, g(n)), p$g, "changes variable `n`")
  expect_identical(p$n, 3)
  expect_cachers_error(cached(assign), "argument", "caller's frame")
})

# nolint end

test_that("a package's function may have a helper read its arguments", {
  skip_if_not_installed("ggplot2")
  mapping <- cached(ggplot2::aes)
  width <- 2
  expect_identical(rlang::quo_get_expr(mapping(x = width^2)$x), quote(width^2))
})

test_that("code that a function runs under a setting of its own is not run before it", {
  p <- program({
    state <- new.env()
    state$level <- 1
    with_level <- function(level, code) {
      on.exit(state$level <- 1)
      state$level <- level
      force(code)
    }
    g <- cached(with_level)
  })
  expect_identical(within_program(p, c(g(2, state$level), g(3, state$level))), c(2, 3))
})

test_that("a variable that several quoted arguments name still counts, for each by its own place", {
  expect_follows(
    {
      a <- 1
      b <- 2
      f <- function(...) lapply(rlang::enquos(...), rlang::eval_tidy)
    },
    g(a + b, b - a, a), a <- 3, b <- 3
  )
})
