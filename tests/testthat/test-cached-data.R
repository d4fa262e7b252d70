# Data that is more than one file, or that a package reads in its own way.

# Its functions read past R's connections, as compiled code would.
local_store_package <- function(frame = parent.frame()) {
  local_packages(frame = frame, write_package("depot", Repository = "CRAN", quote({
    sizes <- function(paths) .Internal(file.info(paths, FALSE))$size
    fetch <- function(where = "data/a.csv") sum(sizes(where))
    gather <- function(where) sum(sizes(.Internal(list.files(where, NULL, FALSE, TRUE, TRUE, FALSE, FALSE, FALSE))))
    shape <- function(where) sum(sizes(.Internal(Sys.glob(sub("shp$", "*", where), FALSE))))
    query <- function(sql) sum(sizes(.Internal(Sys.glob(sub(".*'(.*)'.*", "\\1", sql), FALSE))))
    tidy <- function(where) {
      on.exit(NULL)
      sizes(where)
    }
    find <- function() readLines(paste0("da", "ta/a.csv"))
  })))
}

test_that("a path counts whichever package's function gets it, however it was built", {
  local_store_package()
  grow <- quote(put("data/a.csv", 22))
  for (call in list(
    as.call(list(export_of("depot", "fetch"))), as.call(list(export_of("depot", "find"))),
    bquote(.(export_of("depot", "fetch"))(chartr("b", "a", "dbtb/b.csv"))),
    bquote(.(export_of("depot", "tidy"))(chartr("b", "a", "dbtb/b.csv"))),
    bquote(.(export_of("depot", "fetch"))(rep(chartr("b", "a", "dbtb/b.csv"), 2000L))),
    bquote(.(export_of("depot", "query"))(paste0("select * from '", "data/", "a.csv'")))
  )) {
    eval(bquote(expect_follows_files(f <- function() .(call), g(), .(grow))))
  }
})

test_that("a folder counts whole, as do a glob in SQL and a file's companions", {
  local_store_package()
  eval(bquote(expect_follows_files(
    f <- function(folder) .(export_of("depot", "gather"))(folder), g("data"), put("data/m=1/b.csv", 1),
    put("data/m=1/b.csv", 22), unlink("data/a.csv")
  )))
  eval(bquote(expect_follows_files(
    f <- function() .(export_of("depot", "query"))("select * from 'data/*.csv'"), g(), put("data/b.csv", 1)
  )))
  eval(bquote(expect_follows_files(
    c(put("t.shp", 1), put("t.dbf", 1), f <- function() .(export_of("depot", "shape"))("t.shp")), g(), put("t.dbf", 22),
    put("t.prj", 1)
  )))
  eval(bquote(expect_ignores_files(
    c(put("t.shp", 1), f <- function() .(export_of("depot", "shape"))("t.shp")), g(), put("u.dbf", 1)
  )))
})

test_that("a folder that is too large to check makes the call uncached, and a cache inside one is no data", {
  local_store_package()
  local_project()
  put("data/a.csv", 1)
  f <- as.function(list(bquote(.(export_of("depot", "gather"))("data") > 0)), globalenv())
  g <- cached(f, cache_disk("data/cache"))
  expect_identical(c(g(), g(), cache_of(g)$stats()$hits), c(1, 1, 1))
  file.create(file.path("data", 1:10001))
  g <- cached(f)
  expect_uncached(g(), g, "folder `data`, which has too many files")
})

test_that("the target of a link counts", {
  skip_on_os("windows")
  expect_follows_files(
    c(put("new/a.csv", 2), file.symlink("data", "now"), f <- function() readLines(normalizePath("now/a.csv"))), g(),
    c(unlink("now"), file.symlink("new", "now"))
  )
})

test_that("a file counts that a worker reads, by a path that it builds", {
  expect_follows_files(
    f <- function(id) callr::r(function(id) utils::read.csv(sprintf("data/%s.csv", id))$n, list(id)), g("a"),
    put("data/a.csv", 2)
  )
})

test_that("the deadline of a cached call in a fork is the outer call's too", {
  skip_without_forks()
  seconds <- in_process(function() {
    p <- program({
      inner <- cachers::cached(function(x) x, ttl = 500)
      outer <- cachers::cached(function() parallel::mclapply(1:2, inner, mc.cores = 2L))
    })
    p$outer()
    seconds_left(cache_of(p$outer)$cache, cache_of(p$outer)$cache$keys())
  })
  expect_equal(seconds, 500, tolerance = 0.05)
})

test_that("hashing a database leaves this process's lock on it in place", {
  skip_if_not_installed("RSQLite")
  local_project()
  con <- DBI::dbConnect(RSQLite::SQLite(), "a.sqlite")
  withr::defer(DBI::dbDisconnect(con))
  DBI::dbWriteTable(con, "cars", cars)
  DBI::dbExecute(con, "BEGIN EXCLUSIVE")
  program(con = con, g <- cached(function() DBI::dbReadTable(con, "cars")))$g()
  other <- in_process(function(path) {
    con <- DBI::dbConnect(RSQLite::SQLite(), path, synchronous = NULL)
    tryCatch(DBI::dbExecute(con, "BEGIN EXCLUSIVE"), error = conditionMessage)
  }, normalizePath("a.sqlite"))
  expect_match(other, "locked")
  DBI::dbExecute(con, "ROLLBACK")
})

test_with(c("arrow", "duckdb", "pool"), "arrow's folders, and the files of DuckDB and of a pool, count", {
  expect_follows_files(
    f <- function(folder) nrow(arrow::open_csv_dataset(folder)), g("data"), put("data/b.csv", 1)
  )
  for (connect in alist(DBI::dbConnect(duckdb::duckdb(), "a.db"), pool::dbPool(RSQLite::SQLite(), dbname = "a.db"))) {
    local({
      local_project()
      con <- eval(connect)
      withr::defer(if (inherits(con, "Pool")) pool::poolClose(con) else DBI::dbDisconnect(con))
      DBI::dbWriteTable(con, "t", data.frame(n = 1))
      expect_follows(
        f <- function() DBI::dbGetQuery(con, "select n from t"), g(), DBI::dbExecute(con, "update t set n = 2"),
        scope = program(NULL, con = con)
      )
    })
  }
})
