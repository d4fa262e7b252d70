# What cache_dbi() does when the database is down or busy.

skip_if_not_installed("RSQLite")

for (kind in dbi_server_kinds) {
  test_that(paste0(kind, ": an outage gives one warning and misses at once, and ends with the server's return"), {
    server <- local_server(start_database(kind))
    tries <- 0
    cache <- filled(cache_dbi(function() if ((tries <<- tries + 1) > 0) server$connector()()), "a")
    strict <- cache_dbi(server$connector(), on_error = "stop")
    for (outage in 1:2) {
      server$halt()
      tries <- 0
      started <- Sys.time()
      results <- expect_one_warning(list(
        cache$get("a"), cache$set("b", 1), cache$mset(list(b = 1)), cache$get_or_set("b", 2), cache$keys(),
        cache$exists("a"), cache$stats()$n
      ), "unavailable", "The database of the table \"cachers\" is unavailable")
      expect_identical(results, list(key_missing(), FALSE, FALSE, 2, character(), FALSE, NA_integer_))
      expect_lte(tries, 1 + as.double(Sys.time() - started, units = "secs"))
      expect_cachers_error(strict$get("a"), "unavailable")
      for (call in alist(cache$take("a"), cache$set_if_absent("b", 1), cache$remove("a"), cache$reset())) {
        expect_cachers_error(eval(call), "unavailable")
      }
      expect_true(server$launch())
      expect_no_warning(wait_until(identical(cache$get("a"), "a")))
    }
    # Nobody has seen this one.
    server$halt()
    server$launch()
    expect_no_warning(expect_identical(cache$take("a"), "a"))
  })
}

test_that("a busy SQLite file is waited for", {
  database <- start_database("sqlite")
  cache <- filled(cache_dbi(database$connector(), on_error = "stop"), "a")
  locked <- withr::local_tempfile()
  lock <- function(connect, locked) {
    connection <- connect()
    DBI::dbExecute(connection, "BEGIN EXCLUSIVE")
    file.create(locked)
    Sys.sleep(1)
    DBI::dbExecute(connection, "COMMIT")
  }
  local_process(lock, database$connector(), locked)
  wait_until(file.exists(locked))
  expect_no_warning(expect_identical(c(round_trip(cache)$get("a"), filled(cache, "b")$get("b")), c("a", "b")))
})

test_databases("a deadlock is tried again", function(database, kind) {
  cache <- filled(shared_dbi_cache(kind = kind), c("a", "b", "c"))
  locked <- withr::local_tempdir()
  # Holds one row until so many others wait, and then asks for another. It would wait long before it gave way.
  rival <- function(connect, table, locked, held, waiters, wanted) {
    connection <- connect()
    statement <- "SELECT 1 FROM %s WHERE cache_key = '%s' FOR UPDATE"
    lock <- function(key) nrow(DBI::dbGetQuery(connection, sprintf(statement, table, key))) == 1L
    DBI::dbExecute(connection, "SET deadlock_timeout = '60s'")
    DBI::dbBegin(connection)
    file.create(file.path(locked, held)[lock(held)])
    wait_until(nrow(DBI::dbGetQuery(connection, "SELECT 1 FROM pg_locks WHERE NOT granted")) >= waiters)
    lock(wanted) && DBI::dbCommit(connection)
  }
  # The server looks for a deadlock once in each wait. So we are held up at "b" until the circle only lacks our "c".
  gate <- local_process(rival, database$connector(), cache$info()$table, locked, "b", 2L, "b")
  other <- local_process(rival, database$connector(), cache$info()$table, locked, "c", 1L, "a")
  wait_until(length(dir(locked)) == 2L)
  expect_true(cache$mset(list(a = 1, b = 2, c = 3)))
  expect_true(result_of(gate) && result_of(other))
  expect_identical(cache$mget(c("a", "b", "c")), list(a = 1, b = 2, c = 3))
  expect_match(readLines(database$log), "deadlock detected", all = FALSE)
}, "postgres")

test_databases("a lost race is tried again, whatever the error says", function(database, kind) {
  cache <- filled(shared_dbi_cache(kind = kind), "a")
  run_sql(database$connector(), gsub("TABLE", cache$info()$table, c(
    "CREATE SEQUENCE TABLE_tries",
    "CREATE FUNCTION TABLE_race() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
       IF nextval('TABLE_tries') < 4 THEN RAISE serialization_failure USING MESSAGE = 'Konflikt'; END IF;
       RETURN NEW;
     END $$",
    "CREATE TRIGGER race BEFORE INSERT ON TABLE FOR EACH ROW EXECUTE FUNCTION TABLE_race()"
  )))
  expect_true(cache$set_if_absent("b", 1))
}, "postgres")

test_databases("each race has one winner on a server that speaks German", function(database, kind) {
  skip_without_forks()
  connect <- function() {
    connection <- plain()
    DBI::dbExecute(connection, "SET lc_messages = 'de_DE'")
    connection
  }
  environment(connect) <- list2env(list(plain = database$connector()), parent = baseenv())
  wins <- in_process(function(cache) {
    load_driver(cache)
    Reduce(`+`, in_forks(4L, function(number) vapply(paste0("k", 1:100), cache$set_if_absent, NA, number)))
  }, cache_dbi(connect, new_table(), on_error = "stop"))
  expect_identical(unname(wins), rep(1L, 100L))
}, c("mariadb", "mysql"))

test_databases("a replica gives hits, and one warning for the writes that it refuses", function(database, kind) {
  table <- filled(shared_dbi_cache(kind = kind), "a")$info()$table
  cache <- cache_dbi(table = table, function() {
    connection <- database$connector()()
    DBI::dbExecute(connection, "SET default_transaction_read_only = on")
    connection
  })
  results <- expect_one_warning(
    list(cache$set("b", 1), cache$get("a"), cache$set("c", 1)), "unavailable", "takes no writes"
  )
  expect_identical(results, list(FALSE, "a", FALSE))
}, "postgres")

test_databases("a statement that is given up is an outage, also in the search for the table", function(database, kind) {
  table <- new_table()
  connect <- function() {
    connection <- database$connector()()
    DBI::dbExecute(connection, "SET statement_timeout = 300")
    connection
  }
  filled(shared_dbi_cache(kind = kind, table = table), "a")
  caches <- list(in_use = cache_dbi(connect, table), new = cache_dbi(connect, table))
  expect_true(caches$in_use$exists("a"))
  rival <- withr::local_db_connection(database$connector()())
  DBI::dbBegin(rival)
  DBI::dbExecute(rival, paste("LOCK TABLE", table))
  for (cache in caches) expect_miss(expect_one_warning(cache$get("a"), "unavailable", "statement timeout"))
  DBI::dbRollback(rival)
  for (cache in caches) expect_no_warning(wait_until(identical(cache$get("a"), "a")))
}, "postgres")

test_that("a write in the middle of a read of the same SQLite file does not wait for that read", {
  results <- in_process(function(connect) {
    library(DBI)
    loadNamespace("RSQLite")
    # A finalizer can run at this point.
    meanwhile <- new.env()
    paused <- methods::setClass("PausedConnection", contains = "SQLiteConnection")
    methods::setMethod("dbGetQuery", c("PausedConnection", "character"), function(conn, statement, ...) {
      result <- dbSendQuery(conn, statement)
      on.exit(dbClearResult(result))
      work <- meanwhile$work
      meanwhile$work <- NULL
      if (!is.null(work)) meanwhile$result <- work()
      dbFetch(result)
    })
    cache <- filled(cache_dbi(function() paused(connect()), on_error = "stop"), "a")
    meanwhile$work <- function() tryCatch(cache$set("b", 1), cachers_error_unavailable = conditionMessage)
    list(read = cache$get("a"), write = meanwhile$result, later_write = cache$set("b", 1))
  }, sqlite_connector(withr::local_tempfile()))
  expect_match(results$write, "in the middle of another statement")
  expect_identical(results[c("read", "later_write")], list(read = "a", later_write = TRUE))
})
