outcome_of <- function(code) {
  conditions <- list()
  value <- tryCatch(error = identity, withCallingHandlers(withVisible(code), warning = function(warning) {
    conditions <<- c(conditions, list(warning))
    invokeRestart("muffleWarning")
  }))
  list(value, conditions)
}

test_that("a watched reader gives the values, errors and warnings of the plain one", {
  local_project()
  cat("n\n1", file = "a.csv")
  bodies <- alist(
    readLines("a.csv"), read.csv("none.csv"), readRDS("a.csv"), readLines(stop("no path")), readLines(1), file.exists(),
    read.csv(text = "n\n2"), utils::no_such_reader("a.csv"), c(utils::read.csv, readLines), list.files(NA),
    data.table::fread("none.csv"), readLines(c("a.csv", NA)), file.exists(character()), writeLines("x", "b.txt"),
    source(textConnection("sys.call()"))$visible, readLines("\xff\xfe")
  )
  # As text, since R CMD check wants each package that the tests name to be declared.
  bodies <- c(bodies, str2lang("c(file.exists('a.csv'), nopackage::read_x())"))
  for (new_scope in file_scopes) {
    for (body in bodies) {
      f <- as.function(list(body), new_scope())
      search_path <- search()
      parent <- parent.env(environment(f))
      expect_identical(outcome_of(cached(f)()), outcome_of(f()), label = deparse1(body))
      expect_identical(list(search(), parent.env(environment(f))), list(search_path, parent))
    }
  }
})

test_that("a model or a closure carries no watcher", {
  local_project()
  utils::write.csv(mtcars, "cars.csv")
  p <- program({
    f <- function() {
      reader <- read.csv
      cars <- reader("cars.csv")
      list(fit = lm(mpg ~ wt, cars), again = function() reader("cars.csv"), reader = reader)
    }
    g <- cached(f)
  })
  result <- p$g()
  expect_identical(result$reader, utils::read.csv)
  expect_identical(environment(result$again)$reader, utils::read.csv)
  expect_identical(parent.env(environment(formula(result$fit))), p)
  expect_identical(nrow(result$again()), 32L)
})

test_that("a closure that is saved during the call is as small as without watchers", {
  local_project()
  put("a.csv", 1)
  for (top in list(globalenv(), asNamespace("cachers"))) {
    f <- as.function(alist(c(nrow(read.csv("a.csv")), length(serialize(topenv(), NULL)), {
      length(serialize(parent.env(environment()), NULL))
    })), new.env(parent = top))
    expect_identical(cached(f)(), f())
  }
})

test_that("a package that the call attaches is watched too", {
  skip_if_not_installed("yaml")
  local_project()
  values <- callr::r(function() {
    g <- cachers::cached(function(name) {
      library(yaml)
      read_yaml(paste0(name, ".yml"))
    })
    vapply(1:2, FUN.VALUE = 0, function(n) {
      writeLines(format(n), "a.yml")
      on.exit(detach("package:yaml"))
      g("a")
    })
  })
  expect_identical(values, c(1, 2))
})

test_that("a future inside the call still runs", {
  skip_if_not_installed("future")
  local_project()
  put("a.csv", 1)
  old <- future::plan(future::multisession, workers = 2L)
  withr::defer(future::plan(old))
  expect_follows(
    f <- function() future::value(future::future(read.csv("a.csv")$n)), g(), put("a.csv", 2),
    scope = program(NULL, put = put)
  )
})

test_that("code on the search path is watched, and an environment that the call hangs there keeps working", {
  local_project()
  put("a.csv", 1)
  helpers <- attach(NULL, name = "helpers")
  withr::defer(detach("helpers"))
  evalq(load_one <- function(name) read.csv(paste0(name, ".csv"))$n, helpers)
  search_path <- search()
  expect_follows(f <- function() load_one("a"), g(), put("a.csv", 2), scope = program(NULL, put = put))
  expect_identical(list(search(), get("read.csv", globalenv())), list(search_path, utils::read.csv))

  f <- function() list(read.csv("a.csv"), new.env(parent = parent.env(.GlobalEnv)))[[2L]]
  module <- cached(as.function(list(body(f)), globalenv()))()
  expect_identical(mget(c("read.csv", "median"), module, inherits = TRUE), list(read.csv = read.csv, median = median))
})
