# The settings that R and packages read, and the packages themselves.

test_that("the options that R reads count", {
  withr::local_options(scipen = 0, digits = 7, OutDec = ".", na.action = "na.omit", width = 80)
  expect_follows(
    f <- function() c(paste(1e5), format(pi)), g(), options(scipen = 9), options(digits = 3), options(OutDec = ",")
  )
  expect_follows(f <- function() length(resid(lm(Ozone ~ Wind, airquality))), g(), options(na.action = "na.exclude"))
  expect_follows(f <- function() utils::capture.output(print(1:30)), g(), options(width = 30))
})

test_that("what a package reads counts, but not for display, nor what it sets itself", {
  local_packages(write_package("tuned", Repository = "CRAN", quote({
    .onLoad <- function(...) options(tuned.unit = getOption("tuned.unit", "m"))
    measure <- function() {
      options(tuned.calls = getOption("tuned.calls", 0) + 1)
      list(getOption("width"), getOption("tuned.verbose"), Sys.getenv(c("RSTUDIO", "R_SESSION_TMPDIR")))
      paste(getOption("tuned.unit"), Sys.getenv("TUNED_PROFILE"))
    }
  })))
  withr::local_options(tuned.unit = NULL, tuned.verbose = NULL, tuned.calls = NULL, width = 80)
  withr::local_envvar(TUNED_PROFILE = "test", RSTUDIO = NA)
  f <- as.function(list(as.call(list(export_of("tuned", "measure")))), globalenv())
  dir <- withr::local_tempdir()
  expect_identical(cached(f, cache_disk(dir))(), "m test")
  expect_identical(in_process(function(f, dir) {
    g <- cached(f, cache_disk(dir))
    list(g(), cache_of(g)$stats()$hits)
  }, f, dir), list("m test", 1))
  scope <- function() program(NULL, measure = asNamespace("tuned")$measure)
  expect_follows(
    f <- function() measure(), g(), options(tuned.unit = "km"), Sys.setenv(TUNED_PROFILE = "live"), scope = scope()
  )
  expect_ignores(
    f <- function() measure(), g(), options(width = 30, tuned.verbose = TRUE), Sys.setenv(RSTUDIO = "1"),
    scope = scope()
  )
  g <- cached(f, ignore = "TUNED_PROFILE")
  expect_silent(expect_identical(g(), withr::with_envvar(c(TUNED_PROFILE = "other"), g())))
})

test_that("callers whose settings differ each keep their result", {
  g <- program(g <- cached(function() length(resid(lm(Ozone ~ Wind, airquality)))))$g
  ways <- rep(c("na.omit", "na.exclude"), 2L)
  counts <- vapply(ways, function(how) withr::with_options(list(na.action = how), g()), 0L)
  expect_identical(list(unname(counts), cache_of(g)$stats()$hits), list(c(116L, 153L, 116L, 153L), 2))
})

test_that("the variables that a database's client reads count for a program that is started", {
  skip_on_os("windows")
  withr::local_envvar(PGDATABASE = "test")
  expect_follows(
    f <- function() system2("printenv", paste0("PGDATA", "BASE"), TRUE), g(), Sys.setenv(PGDATABASE = "live")
  )
})

test_that("how the locale sorts counts where text is sorted", {
  skip_if_not(capabilities("ICU"))
  outcome <- in_process(env = c(LC_ALL = "C.UTF-8", LC_COLLATE = "C.UTF-8"), function() {
    p <- program({
      fs <- list(function() levels(factor(c("a", "B"))), function() "a" < "B", function() sort(c(2, 1)))
      gs <- lapply(fs, cachers::cached)
    })
    are_right <- vapply(c("ASCII", "en"), FUN.VALUE = logical(3L), function(locale) {
      icuSetCollate(locale = locale)
      mapply(function(f, g) identical(f(), g()), p$fs, p$gs)
    })
    list(all(are_right), vapply(p$gs, function(g) cache_of(g)$stats()$hits, 0))
  })
  expect_identical(outcome, list(TRUE, c(0, 0, 1)))
})

test_that("knitr's output format and ggplot2's theme count where they are used", {
  for (package in c("knitr", "ggplot2")) skip_if_not_installed(package)
  withr::defer(knitr::opts_knit$set(out.format = NULL))
  expect_follows(f <- function() knitr::is_latex_output(), g(), knitr::opts_knit$set(out.format = "latex"))
  expect_follows(f <- function() knitr::opts_knit$get("out.format"), g(), knitr::opts_knit$set(out.format = "html"))
  theme <- ggplot2::theme_get()
  withr::defer(ggplot2::theme_set(theme))
  expect_follows(f <- function() ggplot2::theme_get()$text$size, g(), ggplot2::theme_set(ggplot2::theme_bw(20)))
  expect_ignores(f <- function() class(ggplot2::ggplot()), g(), ggplot2::theme_set(ggplot2::theme_grey()))
})

test_that("an import's version counts, and all of a package from no repository", {
  folder <- withr::local_tempdir()
  engine <- function(version, ...) {
    write_package("engine", sprintf("run <- function() %s", version), ..., folder = folder)
  }
  front <- write_package("front", "fit <- function() engine::run()", Imports = "engine", Repository = "CRAN")
  local_packages(engine(1, Repository = "CRAN"), front)
  dir <- withr::local_tempdir()
  f <- as.function(list(as.call(list(export_of("front", "fit")))), globalenv())
  run <- function(source = NULL) {
    if (!is.null(source)) callr::rcmd("INSTALL", c("--no-docs", "-l", .libPaths()[[1L]], source), fail_on_status = TRUE)
    in_process(function(f, dir) {
      g <- cached(f, cache_disk(dir))
      c(g(), cache_of(g)$stats()$hits)
    }, f, dir)
  }
  expect_identical(
    rbind(run(), run(), run(engine(2, Repository = "CRAN", Version = "2.0")), run(engine(3)), run(engine(4)), run()),
    cbind(c(1, 1, 2, 3, 4, 4), c(0, 1, 0, 0, 0, 1))
  )
})
