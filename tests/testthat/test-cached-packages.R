# The user's own packages and modules.

# nolint start: object_usage_linter.

app_code <- quote({
  the <- new.env()
  log_in <- function(user) the$user <- user
  visitor <- function() the$user
  tenant <- function() Sys.getenv("TRIAL_TENANT")
  address <- function() getOption("trial.address")
  table_for <- function(year) read.csv(paste0("data/", year, ".csv"))$n
  describe <- function() c(visitor(), tenant(), address())
})

# Enough functions, each calling the next, for the package to be taken for a library.
chain_code <- c(sprintf("step%d <- function() step%d()", 1:300, 2:301), "step301 <- function() describe()")

with_lines <- function(code, ...) c(unlist(lapply(as.list(code)[-1L], deparse)), ...)
app_namespace <- c("exportPattern(\"^[a-z]\")", "importFrom(utils, read.csv)")
own_cached <- "whoami <- cachers::cached(function() describe())"

local_packages(
  write_package("plainapp", app_code, namespace = app_namespace),
  write_package("largeapp", with_lines(app_code, chain_code), namespace = app_namespace),
  write_package("publishedapp", with_lines(app_code, own_cached), Repository = "Company", Imports = "cachers"),
  write_package("undeclaredapp", with_lines(app_code, own_cached), Repository = "Company"),
  write_package("published", app_code, Repository = "CRAN"),
  frame = environment()
)

expect_follows_app <- function(package, entry) {
  withr::local_envvar(TRIAL_TENANT = "a")
  withr::local_options(trial.address = "a")
  scope <- program(NULL, log_in = getExportedValue(package, "log_in"))
  scope$log_in("ann")
  eval(bquote(expect_follows(
    f <- function() .(export_of(package, entry))(), g(), scope = scope,
    log_in("bob"), Sys.setenv(TRIAL_TENANT = "b"), options(trial.address = "b")
  )))
}

test_that("the state and settings of an installed package count, if it came from no repository", {
  expect_follows_app("plainapp", "describe")
})

test_that("they count in a package that calls cached(), wherever it came from", {
  for (package in c("publishedapp", "undeclaredapp")) {
    own <- asNamespace(package)
    seen <- vapply(c("cat", "dan", "cat"), function(user) list(own$log_in(user), own$whoami())[[2L]][[1L]], "")
    expect_identical(list(unname(seen), cache_of(own$whoami)$stats()$hits), list(c("cat", "dan", "cat"), 1))
    expect_follows_app(package, "describe")
  }
})

test_that("they count in a large package too, which is not followed function by function", {
  expect_follows_app("largeapp", "step1")
  g <- cached(as.function(list(call("{", as.call(list(export_of("largeapp", "step1"))))), globalenv()))
  expect_output(report <- cache_of(g)$explain(), "the code and settings of `largeapp`")
  expect_lt(length(report$tracked), 20L)
})

test_that("a mocked binding counts", {
  for (entry in list(c("plainapp", "describe"), c("largeapp", "step1"))) {
    home <- asNamespace(entry[[1L]])
    real <- home$tenant
    mock <- function(fn) set_binding("tenant", home, assign, fn)
    eval(bquote(expect_follows(
      f <- function() .(export_of(entry[[1L]], entry[[2L]]))(), g(), scope = program(NULL, mock = mock, name = "one"),
      mock(function() name), name <- "two"
    )))
    mock(real)
  }
})

test_that("the files that an installed package reads count", {
  reader <- export_of("plainapp", "table_for")
  eval(bquote(expect_follows_files(f <- .(reader), g("a"), put("data/a.csv", 2))))
})

test_that("a package's call counts inside an argument that is used as code", {
  visitor <- export_of("plainapp", "visitor")
  scope <- program(log_in("ann"), log_in = getExportedValue("plainapp", "log_in"))
  eval(bquote(expect_follows(
    f <- function(rows) eval(substitute(rows), list(owner = c("ann", "bob"))), g(owner == .(visitor)()), log_in("bob"),
    scope = scope
  )))
})

test_that("a published package counts by its version, and explain() says so", {
  g <- cached(as.function(list(as.call(list(export_of("published", "describe")))), globalenv()))
  expect_output(report <- cache_of(g)$explain(), "package published 1.0")
  expect_false(any(grepl("TRIAL_TENANT", report$tracked)))
})

test_that("what a module imports counts, and a loader can walk a cached function's body", {
  # As the package box lays a module out.
  imports <- structure(new.env(parent = baseenv()), name = "imports:data", class = "box$imports")
  module <- structure(new.env(parent = imports), name = "namespace:data")
  imports$rate <- function() 1
  evalq(scaled <- function(x) x * rate(), module)
  before <- cache_key(module$scaled)
  expect_follows(
    f <- module$scaled, g(2), assign("rate", function() 2, imports),
    scope = program(NULL, module = module, imports = imports)
  )
  expect_identical(cache_key(module$scaled), before)

  types_in <- function(x) if (is.call(x)) unlist(lapply(x, types_in)) else typeof(x)
  expect_setequal(types_in(body(cached(function(x) x))), c("builtin", "symbol", "closure"))
})

# nolint end

test_that("a package's compiled routine has the same key in every process", {
  key_of <- function() {
    routine <- getDLLRegisteredRoutines("stats")$.Call$cor
    code_key(local(function() routine, list2env(list(routine = routine), parent = globalenv())))
  }
  expect_identical(in_process(key_of), key_of())
})
