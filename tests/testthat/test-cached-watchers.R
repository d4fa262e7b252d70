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

test_that("a model or a closure holds the readers that the plain function's would", {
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

test_that("a watched function is identical to the one that the caller holds", {
  local_project()
  put("a.csv", 1)
  for (name in c("read.csv", "readLines", "file.exists", "list.files")) {
    f <- eval(bquote(function(held) {
      c(identical(held, .(as.name(name))), identical(body(held), body(.(as.name(name)))), file.exists("a.csv"))
    }), globalenv())
    held <- get(name)
    expect_identical(cached(f)(held), c(TRUE, TRUE, TRUE))
    expect_true(rlang::is_reference(get(name), held))
  }
})

test_that("the search path is the user's own during the call", {
  local_project()
  put("a.csv", 1)
  search_path <- search()
  expect_follows(scope = program(NULL, put = put), call = g(), put("a.csv", 2), setup = f <- function() {
    attach(read.csv("a.csv"), name = "mine")
    on.exit(detach())
    list(get("n", "mine"), search())
  })
  expect_identical(search(), search_path)
})

test_that("a reader works in futures and in other processes that lack the package", {
  skip_if_not_installed("future")
  local_project()
  put("a.csv", 1)
  expect_follows(
    f <- function(path) future::value(future::future(lapply(path, read.csv))), g("a.csv"), put("a.csv", 2),
    scope = program(NULL, put = put)
  )
  away <- within_program(program(NULL), cached(function(path) {
    callr::r(function(read, path) list(read(path), isNamespaceLoaded("cachers")), list(readLines, path))
  }))
  expect_identical(away("a.csv"), list(c("n", "2"), FALSE))
})

test_that("interrupts at any moment leave no trace of watching", {
  skip_without_forks()
  outcome <- in_process(function() {
    setwd(tempdir())
    put("a.csv", 1)
    home <- new.env(parent = asNamespace("stats"))
    before <- list(search(), parent.env(home), rlang::obj_address(readLines))
    inner <- cached(evalq(function(n) as.double(readLines("a.csv")[[2L]]) + n, home))
    outer <- cached(local(function(n) if (file.exists("a.csv")) inner(n), list2env(list(inner = inner), globalenv())))
    n <- outer(0)
    for (round in 1:25) {
      tryCatch(interrupt = identity, {
        system(sprintf("(sleep %.4f; kill -INT %d)", 0.05 + round / 997, Sys.getpid()), wait = FALSE)
        repeat outer(n <- n + 1)
      })
    }
    outer(-1)
    put("a.csv", 2)
    list(identical(before, list(search(), parent.env(home), rlang::obj_address(readLines))), outer(-1))
  })
  expect_identical(outcome, list(TRUE, 1))
})
