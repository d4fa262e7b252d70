# Making the table, and the rights to it.

skip_if_not_installed("RSQLite")

# Gives a `connect` for a new user who has only these rights to the table.
user_with <- function(database, kind, table, rights = NULL) {
  user <- new_table()
  run_sql(
    database$connector(),
    sprintf("CREATE USER %s %s 's3cret'", user, if (kind == "postgres") "PASSWORD" else "IDENTIFIED BY"),
    if (kind == "postgres") "REVOKE CREATE ON SCHEMA public FROM PUBLIC",
    if (kind != "postgres") paste("GRANT SHOW VIEW ON test.* TO", user),
    if (!is.null(rights)) sprintf("GRANT %s ON %s TO %s", rights, table, user)
  )
  list(name = user, connect = database$connector(user, "s3cret"))
}

test_databases("several processes make the table at once", function(database, kind) {
  skip_without_forks()
  caches <- replicate(5L, shared_dbi_cache(kind = kind), simplify = FALSE)
  in_process(function(caches, another) {
    load_driver(another)
    in_forks(6L, function(number) for (cache in caches) cache$set(paste0("k", number), number))
  }, caches, shared_dbi_cache(kind = kind))
  expect_identical(vapply(caches, function(cache) cache$size(), 0L), rep(6L, 5L))
})

test_databases("a name is text, whatever it holds, and may have a schema", function(database, kind) {
  run_sql(database$connector(), "CREATE TABLE bystander (a INTEGER)")
  names <- c("a.b", "x\"; DROP TABLE bystander; --", "`it's` %s {} $1 ? \\", "Caf\u00e9", "deadlock", "select")
  for (name in names) {
    cache <- shared_dbi_cache(kind = kind, table = name)
    expect_true(cache$set("a", name) && cache$set_if_absent("large", sqrt(1:1e4)))
    expect_identical(cache$take("a"), name)
  }
  connection <- withr::local_db_connection(database$connector()())
  expect_identical(setdiff(c(names, "bystander"), enc2utf8(DBI::dbListTables(connection))), character())

  if (kind != "sqlite") run_sql(database$connector(), "CREATE SCHEMA main")
  cache <- filled(shared_dbi_cache(kind = kind, table = DBI::Id(table = "inner_cache", schema = "main")), "a")
  expect_identical(run_sql(database$connector(), "SELECT cache_key FROM main.inner_cache")$cache_key, "a")
  expect_output(print(cache), "table \"main\".\"inner_cache\"", fixed = TRUE)
})

test_databases("a table that is not ours is never changed", function(database, kind) {
  table <- new_table()
  run_sql(
    database$connector(), sprintf("CREATE TABLE %s (cache_key VARCHAR(9), version VARCHAR(9))", table),
    sprintf("INSERT INTO %s VALUES ('a', 'theirs')", table)
  )
  cache <- cache_dbi(database$connector(), table)
  for (call in alist(cache$get("a"), cache$set("a", 1), cache$remove("a"), cache$reset(), cache$prune())) {
    expect_cachers_error(eval(call), "argument", "is not a cache of this release of cachers")
  }
  expect_identical(run_sql(database$connector(), paste("SELECT * FROM", table))$version, "theirs")
})

test_databases("a table that is dropped is made again", function(database, kind) {
  cache <- filled(shared_dbi_cache(kind = kind), "a")
  run_sql(database$connector(), paste("DROP TABLE", cache$info()$table))
  expect_miss(cache$get("a"))
  expect_identical(filled(cache, "b")$keys(), "b")
})

# Gives a `connect` that runs the statement on each new connection.
connecting_with <- function(database, statement) {
  function() {
    connection <- database$connector()()
    DBI::dbExecute(connection, statement)
    connection
  }
}

use_schema <- function(kind, schema) paste(if (kind == "postgres") "SET search_path TO" else "USE", schema)

test_databases("a cache stays on the table that it first found, whatever its session says", function(database, kind) {
  schema <- new_table()
  production <- filled(shared_dbi_cache(kind = kind), "production")
  run_sql(database$connector(), paste("CREATE SCHEMA", schema))
  connection <- NULL
  connect <- function() connection <<- connecting_with(database, use_schema(kind, schema))()
  staging <- filled(cache_dbi(function() connect(), production$info()$table, on_error = "stop"), "staging")
  DBI::dbExecute(connection, use_schema(kind, if (kind == "postgres") "public" else "test"))
  expect_identical(list(staging$keys(), staging$reset(), production$keys()), list("staging", TRUE, "production"))
}, dbi_server_kinds)

test_databases("a session that the driver begins by itself is not used", function(database, kind) {
  name <- new_table()
  connect <- connecting_with(database, sprintf("SET application_name = %s", name))
  sessions <- sprintf("FROM pg_stat_activity WHERE application_name = '%s'", name)
  end_sessions <- function() run_sql(database$connector(), paste("SELECT pg_terminate_backend(pid, 5000)", sessions))
  expect_connects_again <- function(cache) {
    expect_identical(cache$get("a"), "a")
    expect_identical(nrow(run_sql(database$connector(), paste("SELECT 1", sessions))), 1L)
  }
  cache <- filled(cache_dbi(connect, new_table(), on_error = "stop"), "a")
  end_sessions()
  expect_connects_again(cache)
  if (nzchar(Sys.getenv("CACHERS_TEST_POOL"))) {
    pool <- pool::poolCreate(connect, minSize = 1L)
    withr::defer(pool::poolClose(pool))
    pooled <- cache_dbi(pool, cache$info()$table, on_error = "stop")
    # Before the cache's first statement, and after it.
    for (turn in 1:2) {
      end_sessions()
      for (query in 1:2) try(suppressWarnings(DBI::dbGetQuery(pool, "SELECT 1")), silent = TRUE)
      expect_connects_again(pooled)
    }
  }
}, "postgres")

test_databases("a database that takes no writes is an outage while it has no table", function(database, kind) {
  setting <- switch(kind,
    sqlite = "PRAGMA max_page_count = 1", postgres = "SET default_transaction_read_only = on",
    "SET SESSION TRANSACTION READ ONLY"
  )
  if (kind == "sqlite") database <- local_server(start_database(kind))
  cache <- cache_dbi(connecting_with(database, setting), new_table())
  results <- expect_one_warning(list(cache$get_or_set("a", 1), cache$set("a", 1)), "unavailable", "takes no writes")
  expect_identical(results, list(1, FALSE))
})

test_that("a file that is no database is named as such, and left alone", {
  skip_if_not_installed("RSQLite")
  file <- withr::local_tempfile(lines = rep("a,b", 100))
  cache <- cache_dbi(function() DBI::dbConnect(RSQLite::SQLite(), file, synchronous = NULL))
  expect_error(cache$set("a", 1), "can't be read: file is not a database[.]$", class = "cachers_error")
  expect_identical(readLines(file), rep("a,b", 100))
})

test_that("a damaged file gives misses, and one warning that says so", {
  # The first page lists the tables, and the second has our rows.
  for (page in 1:2) {
    file <- withr::local_tempfile()
    connect <- function() DBI::dbConnect(RSQLite::SQLite(), file, synchronous = NULL)
    filled(cache_dbi(connect), "a")
    writeBin(replace(read_bytes(file), c(101L, 4097L)[[page]], as.raw(255L)), file)
    cache <- cache_dbi(connect)
    misses <- expect_one_warning(list(cache$get("a"), cache$get("a")), "unavailable", "is damaged")
    expect_identical(misses, list(key_missing(), key_missing()))
  }
})

test_databases("who may not make tables gets a statement that works", function(database, kind) {
  table <- new_table()
  user <- user_with(database, kind, table)
  cache <- cache_dbi(user$connect, table)
  message <- conditionMessage(expect_cachers_error(cache$get("a"), "denied", "An administrator can"))
  run_sql(database$connector(), sub(".*\n", "", message))
  expect_cachers_error(cache$get("a"), "denied", "denied")
  run_sql(database$connector(), sprintf("GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO %s", table, user$name))
  expect_identical(list(cache$get_or_set("a", 1), cache$take("a"), cache$reset()), list(1, 1, TRUE))
}, dbi_server_kinds)

test_databases("who may only read gets hits, and an error for a write", function(database, kind) {
  table <- filled(shared_dbi_cache(kind = kind), "a")$info()$table
  connect <- if (kind == "sqlite") {
    function() DBI::dbConnect(RSQLite::SQLite(), database$file, flags = RSQLite::SQLITE_RO)
  } else {
    user_with(database, kind, table, "SELECT")$connect
  }
  for (max_idle in c(Inf, 600)) {
    cache <- cache_dbi(connect, table, max_idle = max_idle)
    expect_no_warning(expect_identical(c(cache$get("a"), cache$get_or_set("a", 1), cache$keys()), rep("a", 3L)))
    expect_cachers_error(cache$set("b", 1), "denied")
    expect_identical(expect_one_warning(cache$get_or_set("b", 2), "not_stored", "refused a statement"), 2)
  }
})

test_databases("a wrong password is an error, and is not shown", function(database, kind) {
  user <- user_with(database, kind, "none")
  cache <- cache_dbi(database$connector(user$name, "wr0ng-s3cret"))
  error <- expect_cachers_error(cache$get("a"), "denied", "refused the login")
  expect_false(any(grepl("s3cret", c(conditionMessage(error), format(cache)))))
}, dbi_server_kinds)
