# A call that works uncached works cached.

# nolint start: object_usage_linter.

test_with("arrow", "arrow's tables count by their contents, and its datasets and queries work", {
  counting <- quote(f <- function(d) nrow(dplyr::collect(d)))
  eval(bquote(expect_follows(list(d <- arrow::arrow_table(mtcars), .(counting)), g(d), d <- arrow::record_batch(iris))))
  eval(
    bquote(expect_ignores(list(d <- arrow::arrow_table(mtcars), .(counting)), g(d), d <- arrow::arrow_table(mtcars)))
  )
  folder <- withr::local_tempdir()
  arrow::write_dataset(mtcars, folder)
  for (reader in list(counting, quote(f <- function(unused) nrow(dplyr::collect(d))))) {
    eval(bquote(expect_follows(
      list(d <- arrow::open_dataset(.(folder)), .(reader)), g(d), d <- dplyr::filter(d, am == 1),
      d <- dplyr::filter(d, vs == 1)
    )))
  }
  g <- program(g <- cached(function(n) arrow::arrow_table(head(mtcars, n))))$g
  expect_identical(c(nrow(dplyr::collect(g(3))), nrow(dplyr::collect(g(3))), cache_of(g)$stats()$hits), c(3, 3, 1))
  expect_uncached(g(arrow::as_record_batch_reader(mtcars)), g <- cached(function(reader) 1), "open connection")
})

test_that("an object may have a `names` method", {
  scope <- program(bag <- structure(list2env(list(v = 1), parent = emptyenv()), class = "trial_bag"))
  registerS3method("names", "trial_bag", function(x) c("a", "b"))
  expect_follows(f <- function(b) list(file.exists("none"), b$v, b$v * bag$v), g(bag), bag$v <- 2, scope = scope)
})

test_with("furrr", "furrr works around a reader", {
  expect_follows_files(f <- function(paths) furrr::future_map(paths, read.csv), g("data/a.csv"), put("data/a.csv", 2))
})

test_that("readr's problems are there on a hit from disk", {
  skip_if_not_installed("readr")
  local_project()
  writeLines(c("x", "1", "oops"), "a.csv")
  g <- cached(function(path) list(readr::read_csv(path, col_types = "d")), cache_disk("cache"))
  problems <- function() readr::problems(suppressWarnings(g("a.csv"))[[1L]])
  expect_identical(problems(), problems())
  expect_identical(c(nrow(problems()), cache_of(g)$stats()$hits), c(1, 2))
})

test_that("text that the C locale cannot spell gives no warning", {
  said <- in_process(env = c(LC_ALL = "C"), function() {
    town <- paste0("Troms", intToUtf8(248L))
    plain <- evalq(envir = globalenv(), list(
      function(town) nchar(town), function(town) list(readRDS, stats::ecdf(1), town), function(town) get("nchar")(town)
    ))
    testthat::capture_warnings(for (g in lapply(plain, cached)) list(g(town), g(town)))
  })
  expect_identical(said, character())
})

test_that("a result that is too deep to store is still returned", {
  deep <- function(n) Reduce(function(x, i) list(x), seq_len(n), 1)
  for (cache in list(cache_mem(), cache_disk(withr::local_tempdir()))) {
    for (ignore in list(NULL, "unused")) {
      g <- cached(function(n, unused) deep(n), cache, ignore = ignore)
      expect_type(suppressWarnings(g(1e5), classes = "cachers_warning_not_stored"), "list")
    }
  }
})

# nolint end
