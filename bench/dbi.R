# SQLite and PostgreSQL on loopback, beside bare statements on a connection of their own.

for (helper in c("available", "processes", "servers", "dbi")) source(sprintf("tests/testthat/helper-%s.R", helper))
Sys.setenv(NOT_CRAN = "true")

# What a user would write by hand: a table of keys and blobs.
bare_table <- function(connection, kind, keys) {
  is_sqlite <- kind == "sqlite"
  literal <- function() {
    sprintf(if (is_sqlite) "X'%s'" else "decode('%s', 'hex')", paste(serialize(small_value(), NULL), collapse = ""))
  }
  type <- if (is_sqlite) "BLOB" else "BYTEA"
  DBI::dbExecute(connection, sprintf("CREATE TABLE bare (name TEXT PRIMARY KEY, value %s)", type))
  upsert <- "INSERT INTO bare VALUES ('%s', %s) ON CONFLICT (name) DO UPDATE SET value = excluded.value"
  writes <- sprintf(upsert, keys, literal())
  other_writes <- sprintf(upsert, keys, literal())
  reads <- sprintf("SELECT value FROM bare WHERE name = '%s'", keys)
  write <- function() for (statement in writes) DBI::dbExecute(connection, statement)
  list(
    # SQLite does not touch its file for a value that is already there.
    write_same = write,
    write_new = function() {
      last <- writes
      writes <<- other_writes
      other_writes <<- last
      write()
    },
    read = function() for (statement in reads) DBI::dbGetQuery(connection, statement)
  )
}

small_calls <- function(connect, kind) {
  connection <- connect()
  on.exit(DBI::dbDisconnect(connection))
  keys <- hash_keys(100)
  values <- sapply(keys, function(key) small_value(), simplify = FALSE)
  bare <- bare_table(connection, kind, keys)
  cache <- cachers::cache_dbi(connect, "small", on_error = "stop")
  write <- function() for (key in keys) cache$set(key, values[[key]])
  read <- function() for (key in keys) cache$get(key)
  work <- "`set()`; a bare upsert of %s value (times the cost)"
  report_cost(sprintf(work, "a new"), take_turns(list(write, bare$write_new), 11, 100), 2)
  report_cost(sprintf(work, "the same"), take_turns(list(write, bare$write_same), 11, 100), 2)
  report_cost("hit; a bare `dbGetQuery()` (times the cost)", take_turns(list(read, bare$read), 11, 100), 1.5)
  work <- "`%s()` of 100 keys; a loop (times as fast)"
  report_speed(sprintf(work, "mget"), take_turns(list(function() cache$mget(keys), read), 11), 10)
  report_speed(sprintf(work, "mset"), take_turns(list(function() cache$mset(values), write), 11), 10)
}

# A round is long enough to hold a whole turn of the work that is spread over calls: evicting, and noting uses.
full_tables <- function(connect) {
  rounds <- 3
  contenders <- lapply(c(1e5, 1e3), function(count) {
    cache <- cachers::cache_dbi(connect, sprintf("rows_%.0f", count), max_n = count, on_error = "stop")
    keys <- hash_keys(count)
    cache$mset(stats::setNames(rep(list(small_value()), count), keys))
    fresh <- key_supply(1000, rounds + 1)
    value <- small_value()
    list(
      read = function() for (key in sample(keys, 2000, replace = TRUE)) cache$get(key),
      write = function() for (key in fresh()) cache$set(key, value)
    )
  })
  times <- function(call, per) take_turns(lapply(contenders, `[[`, call), rounds, per)
  report_cost("hit among 100,000 rows; among 1,000 (times the cost)", times("read", 2000), 1.5)
  report_cost("evicting `set()` among 100,000 rows; among 1,000 (times the cost)", times("write", 1000), 1.5)
}

# conda-forge has no driver for PostgreSQL.
for (kind in c("sqlite", if (requireNamespace(postgres_driver(), quietly = TRUE)) "postgres")) {
  local({
    database <- local_server(start_database(kind))
    driver <- if (kind == "sqlite") "RSQLite" else postgres_driver()
    section(paste("SQL, through", driver), c("first", "second", "ratio"))
    small_calls(database$connector(), kind)
    full_tables(database$connector())
    cache <- cachers::cache_dbi(database$connector(), "large", on_error = "stop")
    report_peaks(cache, 64e6, if (driver == "RPostgreSQL") 10 else 5)
  })
}
