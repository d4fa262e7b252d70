# `ignore` takes any name that `explain()` lists.

# nolint start: object_usage_linter.

explained <- function(g, ...) {
  utils::capture.output(report <- cache_of(g)$explain(...))
  report
}

test_that("a variable, a field, a helper or a setting may be ignored, and the rest still counts", {
  withr::local_options(trial.level = 1)
  changes <- alist(
    stamp = stamp <- 2, "config$stamp" = config$stamp <- 2, note = note <- function() 2,
    trial.level = options(trial.level = 2)
  )
  for (name in names(changes)) {
    p <- program(name = name, {
      stamp <- rate <- 1
      config <- list2env(list(stamp = 1, rate = 1))
      note <- function() 1
      f <- function() ran(c(rate * config$rate, stamp, config$stamp, note(), getOption("trial.level"))[[1]])
      g <- cached(f, ignore = name)
    })
    expect_match(explained(cached(p$f))$tracked, name, fixed = TRUE, all = FALSE)
    expect_silent(p$g())
    eval(changes[[name]], p)
    expect_identical(c(p$g(), p$runs), c(1, 1), label = name)
    expect_identical(within_program(p, c(rate <- 2, g(), config$rate <- 3, g())), c(2, 2, 3, 6))
    expect_match(explained(p$g)$untracked, paste0("\\Q", name, "\\E.*: ignored"), perl = TRUE, all = FALSE)
  }
})

test_that("what a message says to write makes the call cached", {
  programs <- alist(
    c(n <- 0, f <- function() n <<- n + 1), c(e <- list2env(list(n = 0)), f <- function() e$n <- e$n + 1),
    c(text <- stdin(), f <- function() class(text))
  )
  for (code in programs) {
    p <- program(setup = code, eval(setup))
    said <- capture_messages(cached(p$f)())
    g <- cached(p$f, ignore = sub(".*`ignore = \"([^\"]+)\"`.*", "\\1", said))
    expect_silent(list(g(), g()))
    expect_identical(cache_of(g)$stats()$hits, 1, label = said)
  }
})

test_that("an argument's name means only that argument", {
  p <- program({
    user <- "ann"
    who <- function() user
    formal <- cached(function(user) who(), ignore = "user")
    dot <- cached(function(...) who(), ignore = "user")
  })
  expect_identical(
    within_program(p, c(formal(1), dot(user = 1), user <- "bob", formal(1), dot(user = 1))), rep(c("ann", "bob"), 2:3)
  )
})

test_that("a name that matches nothing is reported, once", {
  g <- cached(function(x, verbose) x, ignore = c("verbose", "verbos"))
  expect_message(g(1), "`ignore` names \"verbos\"", class = "cachers_message_ignore")
  expect_silent(g(2))
  expect_match(
    explained(cached(function(...) 1, ignore = "verbos"))$untracked, "`verbos`.*matches nothing", all = FALSE
  )
})

test_that("explain() says what it could not look into", {
  untracked <- explained(program(g <- cached(function(x) stats::sd(x), files = FALSE))$g)$untracked
  for (pattern in c("inside .*stats", "files", "database")) expect_match(untracked, pattern, all = FALSE)
})

# nolint end
