#' A cache in a SQL database
#'
#' @description
#' `cache_dbi()` makes a cache that keeps its values in one table of a PostgreSQL, MariaDB, MySQL or SQLite database.
#' Use it when your app has no lasting disk, and you already have a database.
#'
#' ```r
#' cache <- cache_dbi(function() DBI::dbConnect(RPostgres::Postgres(), dbname = "sales"), max_age = 86400)
#' cache$set("cars", mtcars)
#' cache$get("cars") # Also works on another machine, with the same database.
#' ```
#'
#' You give it a function that connects, and not a connection. The cache then has a connection of its own, which
#' never shares a transaction with your queries. It makes its table when it is first used.
#'
#' If the database is down, you get one warning by default, and your code carries on without the cache.
#' `vignette("deployment")` has a recipe for a Shiny app.
#'
#' Whoever can write to the table can make R load any object, and so run any code. A saved cache holds `connect` and
#' the variables around it, so let that function read the password from an environment variable.
#'
#' @section Connections:
#' The drivers RPostgres, RPostgreSQL, RMariaDB and RSQLite work. Any other gives an error.
#'
#' The cache connects when it is first used, and again after a fork, deserialization or a lost connection. It keeps no
#' transaction or lock open while your code runs, so it works behind pgbouncer. One R process keeps up to 12 caches
#' connected to servers, and closes the connection that was used least recently to make room.
#'
#' A table that you name without a schema is looked for once. The cache then stays on the one that it found, whatever
#' a later session's `search_path` says. If RPostgres connects again by itself, the cache calls `connect` instead.
#'
#' With a `pool` object, each statement borrows a connection. A fork or a deserialized copy cannot use the pool's
#' connections, so it makes one of its own with the pool's settings. With RPostgres, an idle connection that the cache
#' has not seen being made is first replaced, since it may have lost what `onCreate` had set.
#'
#' @section Size and expiry:
#' Writes evict the least recently used entries, a few at a time. So the table may be up to a tenth over `max_size`
#' or `max_n` until you call `prune()`. Sizes count the compressed values, and not the database's own overhead.
#'
#' A hit is one `SELECT`. The times of use are written together, at most once a second. Under a finite `max_idle`,
#' each hit writes its own.
#'
#' Expiry goes by the server's clock, and so do the times in `key_info()` and `entries()`. A key may have up to 200
#' characters. `size()`, `stats()`, `print()` and `prune()` leave the counting to the database, while `keys()` and
#' `entries()` fetch a row for each entry. `stats(exact = FALSE)` gives `NA` for the count and the size.
#'
#' @section Computing once:
#' While `get_or_set()` computes a value, it holds a *lease*: a row that tells other processes to wait. The lease
#' lasts for the call's `timeout`, and at most ten minutes. By default, and for a [cached()] function, that is one
#' minute. A computation that takes longer may be started a second time.
#'
#' An error or an interrupt ends the lease at once. If the process is killed, the lease stays, and the others wait
#' until it runs out or their own `timeout` does.
#'
#' @section Rights:
#' If you may not make tables, the error has the statement for your administrator. A cache needs `SELECT`, `INSERT`,
#' `UPDATE` and `DELETE` on its table. With `SELECT` alone you get hits, and a write is an error, which
#' [cache_readonly()] avoids. A table that cachers did not make is never changed.
#'
#' @section Outages and refusals:
#' After a call finds the database down, calls fail at once for 1.5 seconds. With `on_error = "warn"`, there is one
#' warning for each outage. `get()` is a miss, `set()` and `mset()` return `FALSE`, and `get_or_set()` computes its
#' value. A deadlock or a busy SQLite file is tried again for 5 seconds before it counts as an outage. A
#' statement that the server gives up, as it does after its `statement_timeout`, counts as one at once. So does a write
#' to SQLite from a finalizer that R happens to run in the middle of another statement.
#'
#' `take()`, `set_if_absent()`, `remove()` and `reset()` always raise their errors. So does any call when the database
#' refuses the password or a right. PostgreSQL's drivers give only the server's words, so in a language other than
#' English such a refusal may show as an outage.
#'
#' The driver decides how long to wait for a server that does not answer. Set its limits in `connect`, such as
#' `connect_timeout` and `tcp_user_timeout` for RPostgres.
#'
#' A value is too large if, once compressed, it is over `max_size` or over what the server takes. That is 700 MB on
#' PostgreSQL, 900 MB on SQLite, and `max_allowed_packet` on MariaDB and MySQL, by default 16 and 64 MB. It is no
#' outage. With `on_error = "warn"`, the write returns `FALSE` with a warning, and the key keeps its old value.
#'
#' @inheritParams cache_mem
#' @inheritParams cache_redis
#' @param connect A function without arguments that gives a new DBI connection, or else a `pool` object.
#' @param table The table's name, or a `DBI::Id()` with a schema. The name is taken as it is, dots and all.
#' @param max_size The most bytes that the values may take, once compressed.
#' @return A cache: see [cache_methods].
#' @export
#' @examplesIf requireNamespace("RSQLite", quietly = TRUE)
#' file <- tempfile(fileext = ".sqlite")
#' cache <- cache_dbi(function() DBI::dbConnect(RSQLite::SQLite(), file))
#' cache$get_or_set("fit", coef(lm(mpg ~ wt, mtcars)))
#' cache
cache_dbi <- function(connect, table = "cachers", max_size = 1024^3, max_age = Inf, max_n = Inf, max_idle = Inf,
                      missing = key_missing(), on_error = c("warn", "stop"), compress = TRUE, logfile = NULL) {
  check_connect(connect)
  parts <- table_name_parts(table)
  # Stored: these names are part of a saved cache.
  settings <- c(check_limits(max_size, max_age, max_n, max_idle, "lru"), list(
    connect = connect, table = joined_bytes(parts),
    # Nothing tells whether two functions reach one database.
    place = .Call(C_random_text, 32L),
    on_error = check_choice(on_error, "on_error", c("warn", "stop")),
    compress = check_flag(compress, "compress"), logfile = check_logfile(logfile)
  ))
  require_package("DBI", "cache_dbi()")
  # Without `connect`, whose code may hold a password.
  given <- list(
    table = table, max_size = max_size, max_age = in_seconds(max_age), max_n = max_n, max_idle = in_seconds(max_idle),
    missing = if (base::missing(missing)) default_quosure else rlang::enquo(missing),
    on_error = settings$on_error, compress = compress, logfile = logfile
  )
  new_cache("cache_dbi", store_methods(.Call(C_open, "cache_dbi", settings), given))
}

check_connect <- function(connect) {
  if (inherits(connect, "Pool")) {
    return()
  }
  if (inherits(connect, "DBIConnection")) stop_bare_connection("is a connection")
  if (!is.function(connect)) {
    stop_without_call("`connect` must be a function that gives a new DBI connection, or a `pool` object.")
  }
}

# PostgreSQL would cut a longer name short, and so give two caches one table.
table_name_parts <- function(table) {
  parts <- if (inherits(table, "Id")) table@name else if (is_string(table) && !is.object(table)) table
  if (any(length(parts) == 0L, is.na(parts), !nzchar(parts))) {
    stop_argument("table", "one string or a `DBI::Id()`", table)
  }
  if (any(lengths(lapply(parts, utf8_bytes)) > 63L)) raise("argument", "A name in `table` may have at most 63 bytes.")
  # Older versions of DBI keep them in the order of the call.
  ranks <- match(names(parts), c("database", "catalog", "cluster", "schema", "table"))
  if (length(ranks) > 0L && !anyNA(ranks)) parts[order(ranks)] else parts
}
