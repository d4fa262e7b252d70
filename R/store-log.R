check_logfile <- function(logfile) {
  if (is.null(logfile) || inherits(logfile, "connection")) {
    return(logfile)
  }
  path <- check_string(logfile, "logfile", "a file name, a connection or `NULL`", allow_empty = TRUE)
  if (!nzchar(path)) {
    return(stdout())
  }
  # An absolute path outlasts `setwd()`, and cannot be taken for "stdin" or a URL.
  path <- native_path(path)
  path <- paste0(normalizePath(dirname(path), mustWork = FALSE), "/", basename(path))
  problem <- append_lines(path, character())
  if (!is.null(problem)) raise("io", paste("Can't write to `logfile`:", problem))
  path
}

# The operation that is being logged has happened, so a failure here is only a warning.
write_log <- function(logfile, kind, lines) {
  stamp <- format(Sys.time(), "[%Y-%m-%d %H:%M:%OS3]")
  problem <- append_lines(logfile, paste(stamp, kind, lines))
  if (!is.null(problem)) caution("log", paste("Can't write to `logfile`:", problem))
}

# Gives `NULL`, or what went wrong.
append_lines <- function(target, lines) {
  problem <- NULL
  note <- function(condition) {
    problem <<- problem %||% message_of(condition)
    tryInvokeRestart("muffleWarning")
  }
  tryCatch(withCallingHandlers(append_or_fail(target, lines), warning = note), error = note)
  problem
}

append_or_fail <- function(target, lines) {
  if (is.character(target)) {
    target <- file(target, "a", raw = TRUE)
    on.exit(close(target))
  } else if (!is_live_connection(target)) {
    return()
  } else if (!isOpen(target)) {
    # Writing would open it afresh each time, and wipe the lines before.
    return(append_or_fail(summary(target)$description, lines))
  }
  cat(paste0(lines, "\n", recycle0 = TRUE), file = target, sep = "")
}

# A connection is only a number. Once it is closed, or in another process, the
# number may belong to some other file.
is_live_connection <- function(connection) {
  number <- as.integer(connection)
  if (!number %in% getAllConnections()) {
    return(FALSE)
  }
  current <- getConnection(number)
  # `stdout()` gives no id, even while it is diverted.
  id <- attr(connection, "conn_id")
  if (is.null(id)) identical(class(current), class(connection)) else identical(attr(current, "conn_id"), id)
}
