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

test_that("a deadlock is tried again", {
  database <- shared_database("postgres")
  cache <- filled(shared_dbi_cache(kind = "postgres"), c("a", "b"))
  locked <- withr::local_tempfile()
  # It takes the rows in the other order, and would wait far longer before it gave way.
  rival <- local_process(function(connect, table, locked) {
    connection <- connect()
    statement <- "SELECT 1 FROM %s WHERE cache_key = '%s' FOR UPDATE"
    lock <- function(key) DBI::dbGetQuery(connection, sprintf(statement, table, key))
    DBI::dbExecute(connection, "SET deadlock_timeout = '60s'")
    DBI::dbBegin(connection)
    lock("b")
    file.create(locked)
    wait_until(nrow(run_sql(connect, "SELECT 1 FROM pg_locks WHERE NOT granted")) > 0L)
    lock("a")
    DBI::dbCommit(connection)
  }, database$connector(), cache$info()$table, locked)
  wait_until(file.exists(locked))
  expect_true(cache$mset(list(a = 1, b = 2)))
  expect_true(result_of(rival))
  expect_identical(cache$mget(c("a", "b")), list(a = 1, b = 2))
  expect_match(readLines(database$log), "deadlock detected", all = FALSE)
})

test_that("a replica gives hits, and one warning for the writes that it refuses", {
  database <- shared_database("postgres")
  table <- filled(shared_dbi_cache(kind = "postgres"), "a")$info()$table
  cache <- cache_dbi(table = table, function() {
    connection <- database$connector()()
    DBI::dbExecute(connection, "SET default_transaction_read_only = on")
    connection
  })
  results <- expect_one_warning(
    list(cache$set("b", 1), cache$get("a"), cache$set("c", 1)), "unavailable", "takes no writes"
  )
  expect_identical(results, list(FALSE, "a", FALSE))
})
