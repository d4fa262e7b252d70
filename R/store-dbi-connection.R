# The connections of `cache_dbi()`. Rust writes the statements, and calls `dbi_open()`, `dbi_run()` and `dbi_close()`.
#
# A *link* is an environment with a cache's `driver`, and its own `connection` or else a `pool`. Links are kept in
# `session$links`, under a name for the cache and the process, and are no part of a cache. So a saved cache has none,
# and a fork neither uses its parent's nor lets the collector close them.

# RPostgreSQL allows 16 in a process, the user's own among them.
most_server_connections <- 12L

run_on_dbi <- function(connection, statement, parameter, gives_rows) {
  if (gives_rows) {
    DBI::dbGetQuery(connection, statement)
  } else if (is.null(parameter)) {
    DBI::dbExecute(connection, statement)
  } else {
    DBI::dbExecute(connection, statement, params = list(list(parameter)))
  }
}

# Any statement that is not immediate takes several round trips, which pgbouncer may send to different sessions.
# A transaction keeps them on one, but `dbBegin()` is itself such a statement.
run_on_rpostgres <- function(connection, statement, parameter, gives_rows) {
  if (!is.null(parameter)) {
    DBI::dbExecute(connection, "BEGIN", immediate = TRUE)
    on.exit(try(DBI::dbExecute(connection, "ROLLBACK", immediate = TRUE), silent = TRUE))
    count <- DBI::dbExecute(connection, statement, params = list(parameter))
    DBI::dbExecute(connection, "COMMIT", immediate = TRUE)
    on.exit()
    count
  } else if (gives_rows) {
    # It takes an immediate query that finds no rows for a command, and warns.
    muffling("need to call dbFetch", DBI::dbGetQuery(connection, statement, immediate = TRUE))
  } else {
    DBI::dbExecute(connection, statement, immediate = TRUE)
  }
}

# Its `dbGetQuery()` hides a failure, and it would store a raw parameter as the text of its R code.
run_on_rpostgresql <- function(connection, statement, parameter, gives_rows) {
  result <- if (is.null(parameter)) {
    DBI::dbSendQuery(connection, statement)
  } else {
    DBI::dbSendQuery(connection, statement, params = parameter)
  }
  on.exit(DBI::dbClearResult(result))
  if (gives_rows) DBI::fetch(result, n = -1L) else DBI::dbGetRowsAffected(result)
}

# By the class of the connection. One that `reconnects` does so by itself, and loses what `connect` had set.
dbi_drivers <- list(
  SQLiteConnection = list(dialect = "SQLite", run = run_on_dbi),
  MariaDBConnection = list(dialect = "MariaDB", run = run_on_dbi),
  # It would spell out a raw parameter byte by byte, in 20 times its memory.
  PqConnection = list(dialect = "PostgreSQL", run = run_on_rpostgres, passes_text = TRUE, reconnects = TRUE),
  PostgreSQLConnection = list(dialect = "PostgreSQL", run = run_on_rpostgresql, passes_text = TRUE)
)

dbi_open <- function(name, settings, is_original) {
  link <- session$links[[name]]
  if (is.null(link)) {
    make_room_for_link()
    link <- new.env(parent = emptyenv())
    connect <- settings$connect
    if (inherits(connect, "Pool")) {
      if (is_original && !is_fork()) link$pool <- connect else connect <- pool_field(connect, "factory")
    }
    made <- if (is.null(link$pool)) new_connection(connect) else fetch_from(link$pool)
    if (!is.null(made$fault)) {
      return(made)
    }
    on.exit(if (!is.null(link$pool)) call_aside(function() link$pool$release(made$connection)))
    link$driver <- driver_of(made$connection, is_ours = is.null(link$pool))
    if (is.null(link$pool)) keep_connection(link, made$connection) else note_pooled_session(link, made)
    link$last_use <- session$statement_count
    session$links[[name]] <- link
  }
  list(dialect = link$driver$dialect, passes_text = link$driver$passes_text, is_borrowed = !is.null(link$pool))
}

keep_connection <- function(link, connection) {
  link$connection <- connection
  link$process <- Sys.getpid()
  link$server_session <- server_session(link$driver, connection)
  # When R ends, this runs before the driver's own finalizer, which would warn of an open connection.
  reg.finalizer(link, end_connection, onexit = TRUE)
}

# Tells apart the sessions of one connection, and asks the server nothing. Behind pgbouncer, it is that with pgbouncer.
server_session <- function(driver, connection) {
  if (isTRUE(driver$reconnects)) tryCatch(DBI::dbGetInfo(connection)$pid, error = function(error) NA)
}

end_connection <- function(link) {
  if (!is.null(link$connection) && link$process == Sys.getpid()) disconnect(link$connection)
  link$connection <- NULL
}

is_fork <- function() {
  # The package may have been loaded only after the fork.
  Sys.getpid() != session$process || isTRUE((.getNamespace("parallel")$isChild %||% function() FALSE)())
}

new_connection <- function(connect) {
  variables <- variables_of(connect)
  # A driver object that was deserialized has no methods until its package is loaded.
  for (object in Filter(isS4, variables)) lapply(attr(class(object), "package"), requireNamespace, quietly = TRUE)
  existing <- c(variables, eapply(session$links, `[[`, "connection"))
  made <- try_to_connect(connect)
  if (is.null(made$fault) && inherits(made$connection, c("DBIConnection", "Pool"))) {
    is_old <- any(vapply(existing, holds_object, NA, made$connection))
    if (is_old || inherits(made$connection, "Pool")) stop_bare_connection("gives a connection or pool that is in use")
  }
  made
}

# The values outside a function that its code names.
variables_of <- function(fn) {
  read <- function(name) tryCatch(eval(as.name(name), environment(fn)), error = function(error) NULL)
  lapply(setdiff(all.vars(body(fn)), names(formals(fn))), read)
}

holds_object <- function(x, object) {
  rlang::is_reference(x, object) || (is.list(x) && any(vapply(unclass(x), rlang::is_reference, NA, object))) ||
    (is.environment(x) && any(vapply(settled_values(names_in(x), x), rlang::is_reference, NA, object)))
}

try_to_connect <- function(connect) {
  # RSQLite warns if another process is writing just then, and the connection works all the same. A pool warns as it
  # replaces a connection that we have closed.
  tryCatch(
    list(connection = muffling("database is locked|Already disconnected", call_aside(connect))),
    error = function(error) list(fault = "no connection", words = without_passwords(tolerated_message(error)))
  )
}

muffling <- function(pattern, code) {
  withCallingHandlers(code, warning = function(warning) {
    if (grepl(pattern, conditionMessage(warning), useBytes = TRUE)) tryInvokeRestart("muffleWarning")
  })
}

without_passwords <- function(words) {
  words <- gsub("(://[^:/@ ]*:)[^ ]*@", "\\1...@", words)
  gsub("((password|passwd|pwd)\\s*=\\s*)('[^']*'|\"[^\"]*\"|[^ ;&,)]*)", "\\1...", words, ignore.case = TRUE)
}

stop_bare_connection <- function(what) {
  stop_without_call(paste0(
    "`connect` ", what, ", but the cache needs one of its own, which it can make again. Write:\n",
    "  cache_dbi(function() DBI::dbConnect(...))\nOr give a `pool` object as `connect`."
  ))
}

driver_of <- function(connection, is_ours) {
  if (!inherits(connection, "DBIConnection")) {
    raise("argument", sprintf("`connect` must give a DBI connection, not %s.", describe_type(connection)))
  }
  known <- Find(function(class) inherits(connection, class), names(dbi_drivers))
  if (is.null(known) || inherits(connection, "RedshiftConnection")) {
    if (is_ours) disconnect(connection)
    raise("argument", sprintf(
      "`cache_dbi()` works with the drivers RPostgres, RPostgreSQL, RMariaDB and RSQLite, and not with a %s.",
      quoted(class(connection)[[1L]])
    ))
  }
  dbi_drivers[[known]]
}

make_room_for_link <- function() {
  is_on_server <- function(link) identical(link$process, Sys.getpid()) && link$driver$dialect != "SQLite"
  links <- Filter(is_on_server, as.list(session$links))
  if (length(links) >= most_server_connections) dbi_close(names(which.min(vapply(links, `[[`, 0, "last_use"))))
}

dbi_close <- function(name) {
  link <- session$links[[name]]
  if (!is.null(link)) {
    rm(list = name, envir = session$links)
    end_connection(link)
  }
}

disconnect <- function(connection) {
  tryCatch(suppressWarnings(DBI::dbDisconnect(connection)), error = identity)
}

dbi_run <- function(name, statement, parameter, gives_rows) {
  link <- session$links[[name]]
  if (is.null(link)) {
    return(list(fault = "closed"))
  }
  made <- if (is.null(link$pool)) link else fetch_as_made(link)
  if (!is.null(made$fault)) {
    return(made)
  }
  # A handler or a finalizer that uses this cache meanwhile has to make a connection of its own.
  session$links[[name]] <- NULL
  is_nested <- session$is_in_statement
  session$is_in_statement <- TRUE
  is_sound <- FALSE
  had_seed <- !is.null(globalenv()$.Random.seed)
  on.exit({
    session$is_in_statement <- is_nested
    put_back(name, link, made$connection, is_sound)
    if (!had_seed) forget_seed()
  })
  run <- function(statement, parameter, gives_rows) {
    tryCatch(link$driver$run(made$connection, statement, parameter, gives_rows), error = identity)
  }
  is_as_made <- function() identical(server_session(link$driver, made$connection), made$server_session)
  result <- run(statement, parameter, gives_rows)
  if (!inherits(result, "error")) {
    is_sound <- TRUE
    return(if (gives_rows) list(rows = result) else list(changed_rows = as.double(result)))
  }
  words <- tolerated_message(result)
  # RPostgres turns an interrupt into an error.
  if (grepl("^Interrupted[.]?$", words)) rlang::interrupt()
  is_sound <- says_locked(words) || (!inherits(run("SELECT 1", NULL, TRUE), "error") && is_as_made())
  statement_fault(words, is_sound, is_nested)
}

says_locked <- function(words) {
  grepl("is locked", words, fixed = TRUE)
}

statement_fault <- function(words, is_sound, is_nested) {
  # The statement that holds SQLite's lock cannot go on until this one has ended, so trying again would be in vain.
  if (is_nested && says_locked(words)) {
    return(list(fault = "no connection", words = "a finalizer or a handler used it in the middle of another statement"))
  }
  list(fault = if (is_sound) "refused" else "lost", words = without_passwords(words))
}

# After an interrupt, too, a connection may be in the middle of a statement.
put_back <- function(name, link, connection, is_sound) {
  dbi_close(name)
  if (!is.null(link$pool)) {
    if (is_sound) link$pool$release(connection) else discard_from(link$pool, connection)
  }
  if (!is_sound) {
    end_connection(link)
  } else {
    link$last_use <- session$statement_count <- session$statement_count + 1
    session$links[[name]] <- link
  }
}

# Also tells whether the pool has only just made the connection.
fetch_from <- function(pool) {
  idle <- lapply(idle_in(pool), pool_notes)
  made <- try_to_connect(pool$fetch)
  c(made, is_new = !any(vapply(idle, identical, NA, pool_notes(made$connection))))
}

note_pooled_session <- function(link, made) {
  notes <- pool_notes(made$connection)
  if (made$is_new) notes$cachers_session <- server_session(link$driver, made$connection)
  notes$cachers_session
}

# The app's queries and the pool's checks can make a driver connect again unseen. So a connection of such a driver is
# replaced unless it still has the session that we saw it begin with.
fetch_as_made <- function(link) {
  repeat {
    made <- fetch_from(link$pool)
    if (!is.null(made$fault)) {
      return(made)
    }
    made$server_session <- note_pooled_session(link, made)
    if (made$is_new || identical(made$server_session, server_session(link$driver, made$connection))) {
      return(made)
    }
    discard_from(link$pool, made$connection)
  }
}

discard_from <- function(pool, connection) {
  disconnect(connection)
  pool$release(connection)
  have_checked_again(pool)
}
