# What a call leaves behind, prints and draws.

test_that("a file that the call wrote must still be there, with that content", {
  local_project()
  p <- program({
    report <- cached(function(user) list(writeLines(user, "report.txt"), ran("report.txt"))[[2L]])
    figure <- cached(function() list(grDevices::pdf("a.pdf"), plot(1), grDevices::dev.off(), ran(1))[[4L]])
    built <- cached(function() list(cat("a", file = "b.txt"), cat("b", file = "b.txt", append = TRUE), ran(1))[[3L]])
  })
  expect_identical(runs_in(p, list(report("ann"), report("ann"), figure(), figure(), built(), built())), 3)
  p$report("bob")
  expect_identical(readLines(p$report("ann")), "ann")
  unlink(c("a.pdf", "b.txt"))
  list(p$figure(), p$built())
  expect_true(all(file.exists(c("a.pdf", "b.txt"))))
})

test_that("a temporary file counts only if the result or an argument names it", {
  p <- program({
    returning <- cached(function() list(path <- tempfile(), writeLines("a", path))[[1L]])
    filling <- cached(function(path) writeLines("a", path))
    scratching <- cached(function() list(writeLines("a", tempfile("scratch")), ran(1))[[2L]])
  })
  unlink(p$returning())
  expect_true(file.exists(p$returning()))
  path <- withr::local_tempfile()
  list(p$filling(path), unlink(path), p$filling(path))
  expect_true(file.exists(path))
  expect_identical(runs_in(p, list(scratching(), unlink(Sys.glob(file.path(tempdir(), "scratch*"))), scratching())), 1)
})

test_that("a variable, a field or an option that the call assigned must still have that value", {
  withr::local_options(trial.last = NULL)
  for (place in alist(last, box$last, table[[as.character(x > 0)]], getOption("trial.last"))) {
    is_option <- rlang::is_call(place, "getOption")
    assignment <- if (is_option) quote(options(trial.last = x)) else call("<<-", place, quote(x))
    p <- program(last = 0, box = new.env(), table = new.env(), x = 1, NULL)
    p$g <- cached(as.function(c(formals(identity), call("{", assignment, quote(ran(1)))), p))
    expect_identical(runs_in(p, list(g(1), g(1), g(2), g(1))), 3, label = deparse1(place))
    expect_identical(eval(place, p), 1)
  }
})

test_that("a call that changes a table in place is not cached", {
  skip_if_not_installed("data.table")
  p <- program({
    table <- data.table::data.table(a = 1)
    g <- cached(function() nrow(data.table::set(table, j = "b", value = 2)))
  })
  expect_message(p$g(), "changes a table in place")
  p$table <- data.table::data.table(a = 1)
  p$g()
  expect_named(p$table, c("a", "b"))
})

test_that("a progress bar of progressr's kind stops no hits", {
  new_bar <- function() {
    structure(as.function(alist(id), list2env(list(id = new.env()), parent = baseenv())), class = "progressor")
  }
  p <- program(bar = new_bar(), g <- cached(function() list(bar(), ran(1))[[2L]]))
  p$g()
  p$bar <- new_bar()
  expect_identical(runs_in(p, g()), 0)
})

test_that("a hit prints what the miss did where output is captured, also for the calls inside it", {
  p <- program({
    inner <- cached(function() cat("caf\u00e9\n"))
    g <- cached(function() list(message("once"), print(1), inner(), utils::capture.output(inner()), ran(1))[[5L]])
  })
  outputs <- replicate(2L, utils::capture.output(value <- suppressMessages(p$g())), simplify = FALSE)
  expect_identical(list(outputs, p$runs), list(rep(list(c("[1] 1", "caf\u00e9")), 2L), 1))
  expect_message(utils::capture.output(p$g()), NA)
})

test_that("what is written straight to stdout() arrives in its place, on a miss and on a hit", {
  p <- program(f <- function() list(cat("a\n"), dput(1:2), print(3), write.csv(cars[1L, ], stdout()), cat("b\n"))[[2L]])
  g <- cached(p$f)
  outputs <- lapply(c(p$f, g, g), function(fn) utils::capture.output(value <- fn()))
  expect_identical(list(outputs[2:3], cache_of(g)$stats()$hits), list(outputs[c(1L, 1L)], 1))
})

test_that("what a console showed on a miss is kept for a hit in a report, and a console's hit is silent", {
  script <- withr::local_tempfile(lines = c(
    "inner <- cachers::cached(function() cat('in\\n'))", "g <- cachers::cached(function() cat('out', inner(), '\\n'))",
    "inner(); g(); g()", "writeLines(toupper(capture.output(g())))", "print(sink.number())"
  ))
  skip_if_not(file.exists(file.path(find.package("cachers"), "Meta")))
  output <- callr::rscript(script, show = FALSE)$stdout
  expect_identical(strsplit(output, " ?\r?\n")[[1L]], c("in", "in", "out", "IN", "OUT", "[1] 0"))
})

test_that("repeated output goes by the settings for display, and never holds an ignored secret", {
  withr::local_options(width = 80)
  p <- program({
    g <- cached(function() print(1:30))
    telling <- cached(function(token) cat(token), ignore = "token")
  })
  for (width in c(80, 30)) {
    options(width = width)
    expect_identical(utils::capture.output(value <- p$g()), utils::capture.output(print(1:30)))
  }
  for (token in c("first-secret", "other-secret")) expect_identical(utils::capture.output(p$telling(token)), token)
})

test_that("a call that draws on a device which stays open is not cached", {
  grDevices::pdf(NULL)
  withr::defer(grDevices::graphics.off())
  plot(1)
  for (body in c(alist(hist(cars$dist), lines(1:2), abline(h = 1)), as.call(list(export_of("grid", "grid.rect"))))) {
    g <- cached(as.function(list(body), globalenv()))
    expect_uncached(g(), g, "draws on a device")
  }
  expect_follows(f <- function() hist(cars$dist, plot = FALSE)$counts, g())
  expect_follows(f <- function() list(grDevices::pdf(NULL), plot(1), grDevices::dev.off(), 1)[[4L]], g())
})
