# Connections and arguments of cache_dbi().

skip_if_not_installed("RSQLite")

# Keeps each connection that it makes.
recording <- function(connect) {
  made <- list()
  list(made = function() made, connect = function() {
    made[[length(made) + 1L]] <<- connect()
    made[[length(made)]]
  })
}

test_that("a bare connection is refused with the line to write, also inside a function", {
  connection <- withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite()))
  connections <- list(main = connection)
  line <- "cache_dbi(function() DBI::dbConnect(...))"
  expect_cachers_error(cache_dbi(connection), "argument", line)
  expect_cachers_error(cache_dbi(function() connection)$get("a"), "argument", line)
  expect_cachers_error(cache_dbi(function() connections$main)$set("a", 1), "argument", line)
  expect_identical(DBI::dbListTables(connection), character())
})

test_that("other drivers and bad arguments are refused clearly", {
  connect <- sqlite_connector(":memory:")
  expect_cachers_error(cache_dbi(function() DBI::ANSI())$get("a"), "argument", "not with a \"AnsiConnection\"")
  expect_cachers_error(cache_dbi(function() "s3cret")$get("a"), "argument", "a DBI connection, not a string.")
  expect_cachers_error(cache_dbi("postgres://app:s3cret@host"), "argument", "must be a function")
  for (table in list("", NA_character_, c("a", "b"), 1, DBI::SQL("a"), I("a.b"), strrep("a", 64))) {
    expect_cachers_error(cache_dbi(connect, table), "argument", "`table`")
  }
  expect_cachers_error(cache_dbi(connect, max_n = -1), "argument", "`max_n`")
  expect_cachers_error(cache_dbi(connect, on_error = "no"), "argument", "`on_error`")
})

test_that("no message or printout shows a password", {
  connect <- function() stop("can't reach postgres://app:s3cret@host with password = 's3cret' and PWD=s3cret;")
  cache <- cache_dbi(connect, on_error = "stop")
  errors <- list(
    expect_cachers_error(cache$get("a"), "unavailable", "can't reach postgres://app:...@host"),
    expect_cachers_error(cache_dbi(function() log_in("s3cret"), max_age = -1), "argument")
  )
  shown <- utils::capture.output(print(cache), print(cache$info()), lapply(errors, `[`, c("message", "call", "parent")))
  expect_false(any(grepl("s3cret", shown)))
})

test_databases("it connects on first use, once, and closes when it is collected", function(database, kind) {
  record <- recording(database$connector())
  cache <- cache_dbi(record$connect, new_table())
  expect_length(record$made(), 0L)
  filled(cache, letters)$get_or_set("aa", cache$get("a"))
  expect_length(record$made(), 1L)
  rm(cache)
  gc()
  expect_error(DBI::dbSendQuery(record$made()[[1L]], "SELECT 1"))
})

test_databases("R ends without a word about an open connection", function(database, kind) {
  file <- withr::local_tempfile()
  saveRDS(shared_dbi_cache(kind = kind), file)
  script <- withr::local_tempfile(lines = "cache <- readRDS(commandArgs(TRUE)); cache$set('a', 1)")
  expect_no_match(callr::rscript(script, file, show = FALSE)$stderr, "dbDisconnect")
})

test_databases("a lost connection is replaced without a word", function(database, kind) {
  record <- recording(database$connector())
  cache <- filled(cache_dbi(record$connect, new_table(), on_error = "stop"), "a")
  DBI::dbDisconnect(record$made()[[1L]])
  expect_identical(list(cache$take("a"), length(record$made())), list("a", 2L))
})

test_databases("a fork neither uses nor closes its parent's connection", function(database, kind) {
  skip_without_forks()
  counts <- in_process(function(connect) {
    count <- 0
    cache <- filled(cache_dbi(function() if ((count <<- count + 1) > 0) connect(), on_error = "stop"), "a")
    in_children <- in_forks(3L, function(number) {
      stopifnot(identical(cache$get("a"), "a"))
      cache <<- NULL
      gc()
      count
    })
    c(unlist(in_children), if (cache$exists("a")) count)
  }, database$connector())
  expect_identical(counts, c(2, 2, 2, 1))
})

test_databases("the caller's transaction neither takes a write with it nor sees a lock", function(database, kind) {
  connection <- withr::local_db_connection(database$connector()())
  cache <- shared_dbi_cache(kind = kind)
  DBI::dbBegin(connection)
  cache$set("a", 1)
  DBI::dbRollback(connection)
  held <- cache$get_or_set("b", run_sql(database$connector(), paste(
    "SELECT 1 FROM", if (kind == "postgres") "pg_stat_activity WHERE state LIKE 'idle in%'" else
      "information_schema.innodb_trx"
  )))
  expect_identical(list(cache$get("a"), nrow(held)), list(1, 0L))
}, dbi_server_kinds)

test_databases("more caches than RPostgreSQL has connections work side by side", function(database, kind) {
  caches <- lapply(1:20, function(number) filled(shared_dbi_cache(kind = kind), paste0("k", number)))
  expect_identical(vapply(caches, function(cache) cache$keys(), ""), paste0("k", 1:20))
}, "postgres")

test_databases("a crowd works behind pgbouncer, with small and large values", function(database, kind) {
  skip_without_forks()
  bouncer <- local_server(start_pgbouncer(database))
  cache <- cache_dbi(bouncer$connector(), new_table(), max_n = 25, on_error = "stop")
  results <- in_process(function(cache) {
    load_driver(cache)
    in_forks(4L, function(number) c(crowd_member(cache, 200L), once = cache$get_or_set("once", Sys.sleep(0.1) %||% 1)))
  }, cache)
  totals <- Reduce(`+`, results)
  expect_true(totals[["hits"]] > 20 && totals[["wrong"]] == 0 && totals[["once"]] == 4)
}, "postgres")

test_databases("values of any size arrive as bytes, and a damaged row is a miss", function(database, kind) {
  cache <- shared_dbi_cache(kind = kind)
  withr::local_seed(1)
  values <- lapply(c(a = 1, b = 500, c = 600, d = 3e4, e = 4e4, f = 3e5), stats::runif)
  cache$mset(values)
  expect_identical(cache$mget(names(values)), values)
  expect_identical(cache$take("f"), values$f)
  expect_true(cache$set_if_absent("f", values$f) && identical(cache$get("f"), values$f))

  change <- function(key, value) {
    statement <- "UPDATE %s SET cachers_v3 = %s WHERE cache_key = '%s'"
    run_sql(database$connector(), sprintf(statement, cache$info()$table, value, key))
  }
  change("a", "'list(as.raw(1))'")
  change("b", "head")
  change("f", "substr(cachers_v3, 1, 1000000)")
  expect_identical(cache$mget(c("a", "b", "c", "f"), missing = NULL), list(a = NULL, b = NULL, c = values$c, f = NULL))
  expect_identical(cache$stats()$errors, 3)
  expect_identical(c(cache$get_or_set("a", 1), cache$get("a"), cache$set_if_absent("b", 2)), c(1, 1, 1))
})

test_databases("a hit, a miss, a write and a batch are one statement each", function(database, kind) {
  server <- local_server(start_postgres("log_statement=all"))
  cache <- filled(cache_dbi(server$connector()), "a")
  statements <- function(code) {
    count <- function() sum(grepl("LOG: +(statement|execute)", readLines(server$log)))
    before <- count()
    force(code)
    count() - before
  }
  # One write in 10,000, chosen at random, also prunes. So two runs of a few writes never both do.
  fewest_statements <- function(write) min(statements(write()), statements(write()))
  expect_identical(fewest_statements(function() cache$set("a", 1)), 1L)
  expect_identical(statements(cache$get("a")), 1L)
  expect_identical(statements(cache$get("b")), 1L)
  expect_identical(fewest_statements(function() cache$mset(numbered(100))), 1L)
  expect_identical(statements(cache$mget(names(numbered(100)))), 1L)
}, "postgres")

test_that("the database's own file and the files of `connect` are no input of a cached function", {
  local_project()
  writeLines("cache.sqlite", "setting.txt")
  writeLines("1", "data.txt")
  cache <- cache_dbi(local(function() DBI::dbConnect(RSQLite::SQLite(), readLines("setting.txt")), globalenv()))
  inner <- cached(function(x) x, cache)
  outer <- cached(function() inner(readLines("data.txt")))
  outer()
  cache$set("other", 1)
  writeLines("other.sqlite", "setting.txt")
  expect_true(cache_of(outer)$exists())
  writeLines("22", "data.txt")
  expect_identical(outer(), "22")
})

test_that("a copy in a new process loads the package of a driver object that `connect` holds", {
  variables <- list2env(list(driver = RSQLite::SQLite(), file = withr::local_tempfile()), parent = baseenv())
  cache <- filled(cache_dbi(local(function() DBI::dbConnect(driver, file), variables), on_error = "stop"), "a")
  expect_identical(in_process(function(cache) cache$get("a"), cache), "a")
})

test_that("each statement borrows from a pool and gives back, and a copy makes a connection of its own", {
  skip_if_not_installed("R6")
  # The parts of the package pool that we use. CACHERS_TEST_POOL runs the other tests on the real one.
  private <- list(factory = NULL, freeObjects = NULL)
  pool_class <- R6::R6Class("Pool", private = private, parent_env = baseenv(), public = list(
    connection = NULL, fetches = 0, releases = 0,
    initialize = function(factory) self$connection <- (private$factory <- factory)(),
    fetch = function() if ((self$fetches <- self$fetches + 1) > 0) self$connection,
    release = function(connection) self$releases <- self$releases + 1
  ))
  pool <- pool_class$new(sqlite_connector(withr::local_tempfile()))
  withr::defer(DBI::dbDisconnect(pool$connection))
  cache <- filled(cache_dbi(pool, on_error = "stop"), "a")
  before <- pool$fetches
  expect_identical(cache$get_or_set("b", pool$fetches - pool$releases), 0)
  expect_true(pool$fetches > before && pool$fetches == pool$releases)
  expect_identical(round_trip(cache)$get("a"), "a")
})

test_that("a pool that lacks what we read from it is refused, with a way out", {
  skip_if_not_installed("R6")
  pool <- R6::R6Class("Pool", public = list(fetch = function() stop("fetched"), release = identity))$new()
  expect_cachers_error(cache_dbi(pool)$get("a"), "unsupported", "Give `connect` a function")
})
