# Variables and functions that the code reaches without naming them outright.

# nolint start: object_usage_linter.

test_that("data.table's and dplyr's ways of naming a variable are followed", {
  skip_if_not_installed("data.table")
  skip_if_not_installed("dplyr")
  expect_follows(
    list(cols <- "mpg", f <- function(d) names(d[, ..cols])), g(data.table::as.data.table(mtcars)), cols <- "wt"
  )
  filters <- alist(cyl == .env$k, cyl == .env[["k"]], cyl == .env[[name]], cyl == !!k, .data[[column]] == k)
  for (filter in filters) {
    expect_follows(
      f <- eval(bquote(function(d) nrow(dplyr::filter(d, .(filter))))), g(mtcars), k <- 6,
      scope = program(NULL, filter = filter, k = 4, name = "k", column = "cyl")
    )
  }
})

test_that("a name that is held in any value is followed", {
  holders <- alist(
    get(config$nested$name), get(table$name[[2]]), get(as.character(level)), get(names(named)), get(long[[200]]),
    get(box$name), get(attr(tagged, "name")), eval(config$code), eval(parse(text = config$text)), fetch("k"),
    get(paste0(start, "")), get(tolower("K")), mget(config$nested$name, inherits = TRUE)[[1]]
  )
  for (holder in holders) {
    expect_follows(f <- eval(bquote(function() .(holder))), g(), k <- 2, scope = program(holder = holder, {
      k <- 1
      start <- "k"
      config <- list(nested = list(name = "k"), code = quote(k + 1), text = "k + 1")
      table <- data.frame(name = c("other", "k"))
      level <- factor("k")
      named <- c(k = 0)
      long <- c(sprintf("name%d", 1:199), "k")
      box <- list2env(list(name = "k"))
      tagged <- structure(0, name = "k")
      fetch <- function(name) get(name)
    }))
  }
  expect_follows(
    list(model_1 <- 1, f <- function(i) get(paste0("model_", i))), g(1), model_1 <- 2
  )
  expect_follows(list(k <- 1, f <- function(spec) get(spec$name)), g(list(name = "k")), k <- 2)
})

test_that("a function that a text names is followed, wherever the text is", {
  expect_follows(f <- function(x, fn) match.fun(fn)(x), g(c(1, 2, 6), "median"), median <- function(x) 0)
  expect_follows(list(h <- function(x) 1, f <- function(fn) sapply(1, fn)), g("h"), h <- function(x) 2)
  expect_follows(
    list(h <- function(x) 1, steps <- list(first = "h"), f <- function() sapply(1, steps$first)),
    g(), h <- function(x) 2
  )
  expect_follows(
    list(fit_a <- function() 1, f <- function(kind) do.call(paste0("fit_", kind), list())),
    g("a"), fit_a <- function() 2
  )
  # `lm()` looks for the names in such a formula from the global environment.
  withr::defer(rm("trial_tr", envir = globalenv()))
  define <- function(fn) assign("trial_tr", fn, globalenv())
  scope <- function() program(define(log), define = define, s = "mpg~trial_tr(wt)")
  expect_follows(f <- function(s) coef(lm(s, mtcars)), g("mpg~trial_tr(wt)"), define(sqrt), scope = scope())
  expect_follows(f <- function() coef(lm(s, mtcars)), g(), define(sqrt), scope = scope())

  g <- cached(function(x, fn) match.fun(fn)(x))
  with_own <- function(n) {
    own <- function(x) n
    g(0, "own")
  }
  expect_identical(c(with_own(1), with_own(2)), c(1, 2))
})

test_that("the call inside a model, and the environment of a formula, are followed", {
  expect_follows(
    list(d <- mtcars, m <- lm(mpg ~ wt, d), f <- function(m) coef(update(m, . ~ . + hp))), g(m), d <- mtcars[1:20, ]
  )
  expect_follows(
    list(d <- mtcars, m <- lm(mpg ~ wt, d), f <- function() coef(update(m, . ~ . + hp))), g(), d$hp <- d$qsec
  )
  expect_follows(
    list(model <- local(mpg ~ wt, list2env(list(z = 1:32))), f <- function(s) coef(lm(update(s, ~ . + z), mtcars))),
    g(model), assign("z", (1:32)^2, environment(model))
  )
  expect_follows(
    list(model <- local(~x, list2env(list(k = 1))), f <- function(s) environment(s)$k),
    g(model), assign("k", 2, environment(model))
  )
})

test_that("other variables, and words that merely spell one, stop no hits", {
  expect_ignores(
    list(data <- 1, total <- function() 1, f <- function(x, label) paste("the data", label, x$total)),
    g(list(total = 3), "data"), data <- 2, total <- function() 2, other <- 1
  )
})

test_that("options and environment variables count if the code names them", {
  withr::local_options(trial.rate = 1, trial.other = 1)
  withr::local_envvar(TRIAL_MODE = "a", TRIAL_OTHER = "a")
  readers <- alist(
    getOption("trial.rate"), options("trial.rate"), options()$trial.rate, getOption(name), setting("trial.rate"),
    getOption(paste0("trial.", "rate"))
  )
  for (reader in readers) {
    options(trial.rate = 1)
    scope <- program(setting <- function(key) getOption(key), name = "trial.rate", reader = reader)
    expect_follows(f <- eval(bquote(function() .(reader))), g(), options(trial.rate = 2), scope = scope)
  }
  expect_follows(f <- function(key) getOption(key), g("trial.rate"), options(trial.rate = NULL))
  expect_follows(f <- function() Sys.getenv("TRIAL_MODE"), g(), Sys.setenv(TRIAL_MODE = "b"))
  expect_follows(f <- function() Sys.getenv()[["TRIAL_MODE"]], g(), Sys.setenv(TRIAL_MODE = "c"))
  expect_ignores(
    f <- function() list(getOption("trial.rate"), Sys.getenv("TRIAL_MODE")), g(),
    options(trial.other = 2), Sys.setenv(TRIAL_OTHER = "b")
  )
})

test_that("contrasts and the kind of generator count when they are not R's defaults", {
  withr::local_options(contrasts = getOption("contrasts"))
  withr::local_preserve_seed()
  withr::defer(RNGkind("default", "default", "default"))
  expect_follows(
    f <- function() coef(lm(mpg ~ factor(cyl), mtcars)), g(), options(contrasts = c("contr.sum", "contr.poly"))
  )
  expect_follows(
    f <- function(seed) list(set.seed(seed), rnorm(1)), g(1),
    RNGkind("L'Ecuyer-CMRG"), RNGkind(normal.kind = "Box-Muller")
  )
  key <- code_key(sum)
  RNGkind("default", "default")
  expect_false(code_key(sum) == key)
})

test_that("the time zone counts only where there are date-times", {
  withr::local_timezone("UTC")
  moved <- function() Sys.setenv(TZ = if (Sys.getenv("TZ") == "UTC") "Asia/Tokyo" else "UTC")
  scope <- function() program(noon <- .POSIXct(43200), moved = moved)
  expect_follows(f <- function(t) format(t), g(noon), moved(), scope = scope())
  expect_follows(f <- function(d) format(d$at), g(data.frame(at = noon)), moved(), scope = scope())
  expect_follows(f <- function() format(noon), g(), moved(), scope = scope())
  expect_follows(f <- function(s) as.double(as.POSIXct(s)), g("2020-01-01"), moved(), scope = scope())
  expect_follows(f <- as.POSIXct, as.double(g("2020-01-01")), moved(), scope = scope())
  expect_ignores(f <- function(day) format(day + 1), g(as.Date("2020-01-01")), moved(), scope = scope())
})

test_that("code_key() follows the same things", {
  withr::local_options(trial.rate = 1)
  p <- program({
    cols <- "a"
    box <- list2env(list(k = 1, other = 1))
    area <- function(x) UseMethod("area")
    area.default <- function(x) 1 # nolint: object_name_linter.
    f <- function(d) list(d[, ..cols], box$k, area(d), getOption("trial.rate"))
  })
  changes <- alist(
    NULL, box$other <- 2, cols <- "b", box$k <- 2, options(trial.rate = 2),
    area.default <- sqrt # nolint: object_name_linter.
  )
  keys <- vapply(changes, function(change) list(eval(change, p), code_key(p$f))[[2L]], "")
  expect_identical(duplicated(keys), c(FALSE, TRUE, FALSE, FALSE, FALSE, FALSE))
})

# nolint end
