# Which object a pointer is, and which database a connection leads to.

# Random, so that no other object has it in any process. A fork's copy can change by itself, and gets a new one.
token_of <- function(object) {
  notes <- notes_on(object)
  if (!identical(notes$process, Sys.getpid())) {
    notes$process <- Sys.getpid()
    notes$token <- .Call(C_random_text, 32L)
  }
  notes$token
}

# A weak reference counts by the object that it refers to.
pointer_parts <- function(pointer) {
  is_weak <- rlang::is_weakref(pointer)
  object <- if (is_weak) rlang::wref_key(pointer) else pointer
  list(if (!is.null(object)) token_of(object), if (is_weak) rlang::wref_value(pointer), attributes(pointer))
}

# What tells one database from another in each driver's `dbGetInfo()`. The rest of that varies among connections.
database_fields <- list(
  PostgreSQLConnection = c("host", "port", "user", "dbname"),
  PqConnection = c("host", "port", "username", "dbname"),
  MariaDBConnection = c("host", "username", "dbname"),
  OdbcConnection = c("servername", "sourcename", "dbname", "username")
)

# Where the database is not known, the connection counts as its pointer does.
connection_parts <- function(connection) {
  pointer <- Find(function(slot) typeof(slot) == "externalptr", attributes(connection))
  if (is.null(pointer)) {
    return(NULL)
  }
  notes <- notes_on(pointer)
  if (is.null(notes$database)) notes$database <- list(database_of(connection))
  list(as.vector(class(connection)), notes$database[[1L]] %||% pointer)
}

# It sends no query, which could close a result that the caller has open.
database_of <- function(connection) {
  if (inherits(connection, "SQLiteConnection")) {
    # A relative path was relative to a folder that we do not know.
    path <- attr(connection, "dbname")
    return(if (grepl("^(/|[A-Za-z]:[/\\\\])", path) && file.exists(path)) normalizePath(path))
  }
  fields <- unlist(database_fields[vapply(names(database_fields), inherits, NA, x = connection)])
  info <- if (!is.null(fields)) tryCatch(DBI::dbGetInfo(connection)[fields], error = function(error) NULL)
  is_named <- is_string(info$dbname) && !info$dbname %in% c("", ":memory:")
  if (is_named && all(lengths(info) == 1L)) lapply(info, as.character)
}

pool_parts <- function(pool) {
  notes <- notes_on(pool)
  if (is.null(notes$database)) {
    notes$database <- tryCatch(error = function(error) NULL, {
      connection <- pool$fetch()
      on.exit(pool$release(connection))
      list(database_of(connection))
    })
  }
  list(notes$database[[1L]] %||% token_of(pool))
}
