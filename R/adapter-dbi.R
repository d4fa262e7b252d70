# DBI and pool. A connection counts by the database that it leads to, and by the *state* of its session there.

adapter_dbi <- function() {
  list(
    names = list(
      connection_class = c("DBIConnection", "Pool"), reference_class = "DBIConnection", opaque_class = "Pool",
      database_file_class = c("SQLiteConnection", "duckdb_connection", "Pool"), stateless_class = "tbl_lazy",
      outside_start = paste0("db", LETTERS), text_evaluator = "sqldf", naming_package = "DBI",
      client_variable = c(
        "PGHOST", "PGHOSTADDR", "PGPORT", "PGDATABASE", "PGUSER", "PGSERVICE", "PGOPTIONS", "PGTZ", "MYSQL_HOST",
        "MYSQL_TCP_PORT", "MYSQL_UNIX_PORT", "ODBCINI"
      )
    ),
    views = list(
      DBIConnection = function(x, is_whole, visited) if (isS4(x)) connection_parts(x, visited),
      Pool = function(x, is_whole, visited) if (is.environment(x)) pool_parts(x, visited)
    ),
    paths = list(
      SQLiteConnection = database_files, duckdb_connection = database_files, Pool = function(x) notes_on(x)$files
    ),
    reasons = c(
      busy = "A result is still open on the connection in %s, so its state can't be seen. Clear it first{ignore}."
    ),
    file_notes = list(
      DBI = list(
        dbConnect = ~note_built(.value), dbGetQuery = ~note_read(conn), dbSendQuery = ~note_read(conn),
        dbReadTable = ~note_read(conn), dbListTables = ~note_read(conn), dbListFields = ~note_read(conn),
        dbExecute = ~note_written(conn, TRUE), dbWriteTable = ~note_written(conn, TRUE),
        dbAppendTable = ~note_written(conn, TRUE), dbGetQuery = ~note_statement(statement),
        dbSendQuery = ~note_statement(statement), dbExecute = ~note_statement(statement),
        dbConnect = ~note_compiled_settings("client_variable")
      )
    ),
    probes = list(DBI = list(dbConnect = ~note_compiled_settings("client_variable")))
  )
}

# The file of a database, and its journal.
database_files <- function(connection) {
  is_sqlite <- inherits(connection, "SQLiteConnection")
  path <- if (is_sqlite) attr(connection, "dbname") else attr(attr(connection, "driver"), "dbdir")
  if (is_string(path) && !path %in% c("", ":memory:")) paste0(path, c("", if (is_sqlite) "-wal" else ".wal"))
}

# What tells one database from another in each driver's `dbGetInfo()`. The rest of that varies among connections.
database_fields <- list(
  PostgreSQLConnection = c("host", "port", "user", "dbname"),
  PqConnection = c("host", "port", "username", "dbname"),
  MariaDBConnection = c("host", "username", "dbname"),
  OdbcConnection = c("servername", "sourcename", "dbname", "username")
)

# For each kind of server, the queries for the `settings` that decide what a statement sees, for its temporary `tables`,
# and for their `versions` if a new table may look like an old one. A server may know only some of the queries.
state_queries <- list(
  postgresql = list(
    settings = paste(
      "SELECT current_user::text, session_user::text, current_schemas(false)::text,",
      "(SELECT string_agg(name || '=' || setting, ',' ORDER BY name) FROM pg_catalog.pg_settings",
      "WHERE source IN ('session', 'client') AND name NOT IN ('application_name', 'statement_timeout'))"
    ),
    tables = paste(
      "SELECT oid::text FROM pg_catalog.pg_class",
      "WHERE pg_my_temp_schema() <> 0 AND relnamespace = pg_my_temp_schema() ORDER BY oid"
    )
  ),
  mysql = list(
    settings = c(
      "SELECT CURRENT_USER(), CURRENT_ROLE(), DATABASE(), @@port, @@time_zone, @@sql_mode, @@lc_time_names",
      "SELECT variable_name, variable_value FROM information_schema.user_variables ORDER BY 1",
      paste(
        "SELECT variable_name, CAST(variable_value AS CHAR) FROM performance_schema.user_variables_by_thread",
        "WHERE thread_id = PS_CURRENT_THREAD_ID() ORDER BY 1"
      )
    ),
    # The server lists no temporary tables, but counts how many have been made.
    tables = paste(
      "SHOW SESSION STATUS WHERE variable_name IN ('Com_create_table', 'Com_create_temporary_table')",
      "AND value <> '0'"
    )
  ),
  sqlite = list(
    settings = paste(
      "SELECT name, file FROM pragma_database_list WHERE seq > 1",
      "UNION ALL SELECT name, sql FROM sqlite_temp_master WHERE type = 'view'"
    ),
    tables = paste(
      "SELECT name FROM sqlite_temp_master WHERE type = 'table' UNION ALL",
      "SELECT name FROM pragma_database_list WHERE seq > 1 AND file = ''"
    ),
    versions = c("PRAGMA temp.schema_version", "SELECT total_changes()")
  ),
  duckdb = list(
    settings = c(
      "SELECT current_database(), CAST(current_schemas(true) AS VARCHAR)",
      "SELECT name, value FROM duckdb_variables() ORDER BY 1"
    ),
    tables = paste(
      "SELECT CAST(table_oid AS VARCHAR) FROM duckdb_tables() WHERE temporary UNION ALL",
      "SELECT CAST(view_oid AS VARCHAR) FROM duckdb_views() WHERE temporary AND NOT internal"
    )
  )
)

server_kinds <- c(
  PostgreSQLConnection = "postgresql", PqConnection = "postgresql", PostgreSQL = "postgresql",
  MariaDBConnection = "mysql", MySQLConnection = "mysql", MySQL = "mysql", MariaDB = "mysql",
  SQLiteConnection = "sqlite", duckdb_connection = "duckdb"
)

# odbc gives a connection the class of its server. Redshift lacks PostgreSQL's catalogs.
server_kind <- function(connection) {
  kinds <- server_kinds[vapply(names(server_kinds), inherits, NA, x = connection)]
  if (length(kinds) > 0L && !inherits(connection, "RedshiftConnection")) kinds[[1L]]
}

# The older drivers give a connection a number instead. An environment then stands for it.
pointer_of_connection <- function(connection) {
  number <- attr(connection, "Id", exact = TRUE)
  if (!is.integer(number)) {
    return(Find(function(slot) typeof(slot) == "externalptr", attributes(connection)))
  }
  name <- paste(c(class(connection), number), collapse = " ")
  session$numbered_connections[[name]] <- session$numbered_connections[[name]] %||% new.env(hash = FALSE)
}

# Where the database or the state is not known, the connection counts as its pointer does.
connection_parts <- function(connection, visited) {
  pointer <- pointer_of_connection(connection)
  if (is.null(pointer)) {
    return(NULL)
  }
  notes <- notes_on(pointer)
  if (is.null(notes$database)) notes$database <- list(database_of(connection))
  state <- watch_view(visited, function() counted_state(connection, notes))
  if (identical(state, "busy")) {
    return(state)
  }
  is_known <- !is.null(notes$database[[1L]]) && !is.null(state) && is.null(state$tables)
  identity <- if (is_known) notes$database[[1L]] else if (is.environment(pointer)) token_of(pointer) else pointer
  list(as.vector(class(connection)), identity, state)
}

database_of <- function(connection) {
  if (inherits(connection, c("SQLiteConnection", "duckdb_connection"))) {
    # A relative path was relative to a folder that we do not know.
    path <- c(database_files(connection), "")[[1L]]
    return(if (grepl("^(/|[A-Za-z]:[/\\\\])", path) && file.exists(path)) normalizePath(path))
  }
  fields <- unlist(database_fields[vapply(names(database_fields), inherits, NA, x = connection)])
  info <- if (!is.null(fields)) tryCatch(DBI::dbGetInfo(connection)[fields], error = function(error) NULL)
  is_named <- is_string(info$dbname) && !info$dbname %in% c("", ":memory:")
  if (is_named && all(lengths(info) == 1L)) lapply(info, as.character)
}

# A pool may hand out any of its connections, so only what it sets on each of them can be relied on.
pool_parts <- function(pool, visited) {
  notes <- notes_on(pool)
  parts <- watch_view(visited, function() {
    note_connection(NULL)
    if (is.null(notes$parts) || !identical(notes$sql_settings, session$sql_settings)) {
      parts <- tryCatch(pooled_parts(pool), error = function(error) NULL)
      list2env(list(parts = parts, sql_settings = session$sql_settings), notes)
    }
    notes$parts
  })
  if (length(parts) > 0L) parts else list(token_of(pool))
}

pooled_parts <- function(pool) {
  connection <- pool$fetch()
  on.exit(pool$release(connection))
  assign("files", database_files(connection), notes_on(pool))
  parts <- list(database_of(connection), state_of_connection(connection, new.env())[["settings"]])
  if (all(lengths(parts) > 0L)) parts else list()
}

# `list(settings, tables)`, "busy", or `NULL` if it is not known. While the server is away, it is what it last was.
state_of_connection <- function(connection, notes) {
  kind <- server_kind(connection)
  if (is.null(kind)) {
    return(NULL)
  }
  if (inherits(connection, "PostgreSQLConnection") && isTRUE(try(length(DBI::dbListResults(connection)) > 0L, TRUE))) {
    return("busy")
  }
  # The other drivers warn before they close a result that the caller has open.
  tryCatch(warning = function(warning) if (is_about_result(warning)) "busy" else notes$state, {
    rows_of <- function(sql) {
      rows <- tryCatch(DBI::dbGetQuery(connection, sql), error = function(error) NULL)
      if (!is.null(rows)) unlist(lapply(rows, as.character), use.names = FALSE) %||% character()
    }
    queries <- state_queries[[kind]]
    settings <- lapply(queries$settings, rows_of)
    if (!is.null(settings[[1L]])) {
      if (kind == "postgresql") settings$custom <- custom_settings(rows_of, notes)
      tables <- rows_of(queries$tables)
      has_tables <- !identical(tables, character())
      notes$state <- list(settings = settings, tables = if (has_tables) list(tables, lapply(queries$versions, rows_of)))
    }
    notes$state
  })
}

is_about_result <- function(warning) {
  grepl("open result|previous query", conditionMessage(warning), useBytes = TRUE)
}

# PostgreSQL lists no setting with a name of the user's own, so these are the ones that some SQL is known to read.
custom_settings <- function(rows_of, notes) {
  notes$named <- notes$named %||% settings_in_sql(rows_of(paste(
    "SELECT code FROM (SELECT qual AS code FROM pg_catalog.pg_policies UNION ALL SELECT prosrc FROM pg_catalog.pg_proc",
    "UNION ALL SELECT definition FROM pg_catalog.pg_views",
    "WHERE schemaname NOT IN ('pg_catalog', 'information_schema'))",
    "AS sources WHERE code ILIKE '%current_setting%'"
  )))
  names <- sort(union(notes$named, session$sql_settings), method = "radix")
  if (length(names) > 0L) {
    list(names, rows_of(paste("SELECT", toString(sprintf("coalesce(current_setting('%s', true), '')", names)))))
  }
}

settings_in_sql <- function(texts) {
  pattern <- "(?i)current_setting\\s*[(]\\s*'\\K[a-z0-9_]+[.][a-z0-9_.]+(?=')"
  texts <- as.character(texts)
  unique(tolower(unlist(regmatches(texts, gregexpr(pattern, texts, perl = TRUE, useBytes = TRUE)))))
}

# Tells whether the texts of a call name a setting that was not known.
learn_sql_settings <- function(texts) {
  new <- setdiff(settings_in_sql(texts), session$sql_settings)
  session$sql_settings <- c(session$sql_settings, new)
  length(new) > 0L
}

# The temporary tables that a function has made itself do not count for it.
counted_state <- function(connection, notes) {
  state <- state_of_connection(connection, notes)
  if (is.list(state)) {
    frame <- frame_of_cached_call()
    made <- notes$made[[owner_of_frame(frame)]]
    counted <- if (!is.null(made) && identical(made$tables, state$tables)) made$before else state$tables
    note_connection(list(connection = connection, notes = notes, state = state, counted = counted), frame)
    state["tables"] <- list(counted)
  }
  state
}

owner_of_frame <- function(frame) {
  # A method of a class lies in its object's environment, and goes by that.
  home <- if (is.null(frame)) emptyenv() else parent.env(frame)
  as.character(.subset2(home, ".cached_state")$owner %||% rlang::obj_address(home))
}

# The frame of a cached call keeps the first sight of each connection that its key has met.
note_connection <- function(seen, frame = frame_of_cached_call()) {
  if (!is.null(frame)) {
    known <- as.list(frame$.cached_connections)
    is_new <- !is.null(seen) && !any(vapply(known, function(other) identical(other$notes, seen$notes), NA))
    frame$.cached_connections <- c(known, if (is_new) list(seen))
  }
}

# For the end of a miss. Gives "settings" and "tables" for what the call has changed.
connection_changes <- function(frame) {
  unlist(lapply(frame$.cached_connections, function(seen) {
    now <- state_of_connection(seen$connection, seen$notes)
    changed <- if (is.list(now)) names(now)[!mapply(identical, now, seen$state)]
    if ("tables" %in% changed) {
      seen$notes$made[[owner_of_frame(frame)]] <- list(tables = now$tables, before = seen$counted)
    }
    changed
  }))
}
