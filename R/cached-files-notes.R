# What watchers note. A use of a file becomes a row in `files/notes.rs`, and a listing becomes an event.

note_files <- function(role, target, aspect = "") {
  paths <- if (is.character(target) && !is.object(target)) target else paths_in(target)
  if (!is.null(paths) && session$depth > session$unwatched_depth) {
    session$file_count <- .Call(C_note_file_uses, role, paths, aspect)
    # SQLite's latest changes may be in a file beside the database.
    if (isS4(target)) note_files(role, paste0(paths, "-wal"), sub("content", "journal", aspect))
  }
}

paths_in <- function(target) {
  if (is.character(target)) {
    if (!inherits(target, "AsIs")) as.vector(unclass(target))
  } else if (inherits(target, "connection")) {
    unopened_path(target)
  } else if (isS4(target) && inherits(target, "SQLiteConnection")) {
    if (!attr(target, "dbname") %in% c("", ":memory:")) attr(target, "dbname")
  } else if (typeof(target) == "list" && all(vapply(target, is.character, NA))) {
    unlist(target, use.names = FALSE)
  }
}

# One that is open was noted when it was opened.
unopened_path <- function(connection) {
  is_file <- any(class(connection)[[1L]] == c("file", "gzfile", "bzfile", "xzfile"))
  if (is_file && any(connection == getAllConnections()) && !isOpen(connection)) summary(connection)$description
}

note_read <- function(target) {
  note_files("read", target, "content")
}

note_tested <- function(paths, aspect = "presence") {
  note_files("test", paths, aspect)
}

note_written <- function(target, append = FALSE) {
  note_files(if (isTRUE(append)) "append" else "write", target, "presence")
}

note_temporary <- function(paths) {
  note_files("temporary", paths)
}

# The names in the code may now mean the functions of another package.
note_attached <- function(value) {
  session$interest$watch(session$interest$functions)
}

# A reader that is not watched may be given this.
note_built <- function(target) {
  if (isS4(target) || length(target) <= session$guesses_left) {
    session$guesses_left <- max(0, session$guesses_left - length(target))
    note_files("guess", target, "content")
  }
}

# In one call. A loop that builds more paths than this is not slowed down any further.
most_guessed <- 5000

# A connection without a mode may yet be read or written.
note_opened <- function(target, open = "r", ...) {
  mode <- if (is_string(open)) substr(open, 1L, 1L) else ""
  switch(mode,
    r = note_read(target), w = note_written(target), a = note_written(target, append = TRUE),
    note_files("guess", target, "content")
  )
  if (startsWith(mode, "r") && grepl("+", open, fixed = TRUE)) note_written(target, append = TRUE)
}

note_copied <- function(from, to) {
  note_read(from)
  if (is.character(from) && is_string(to) && dir.exists(to)) to <- file.path(to, basename(from))
  note_written(to)
}

note_command <- function(command) {
  if (is.character(command) && sum(nchar(command, "bytes")) < 10000L) {
    pieces <- c(command, unlist(strsplit(command, "['\"]", useBytes = TRUE)))
    note_files("guess", unique(c(pieces, unlist(strsplit(pieces, "[ <|;]", useBytes = TRUE)))), "content")
  }
}

# `fread()` takes a path or a command.
note_input <- function(input) {
  note_read(input)
  if (is_string(input) && !grepl("\n", input, fixed = TRUE, useBytes = TRUE)) note_command(input)
}

# The listing is taken with the arguments that the watched function was given.
note_listed <- function(lister, folders, frame = parent.frame()) {
  if (session$depth <= session$unwatched_depth || !is.character(folders)) {
    return()
  }
  names <- intersect(listing_arguments[[lister]], names(frame))
  is_given <- function(name) name == "..." || !eval(inline(missing, as.name(name)), frame)
  arguments <- eval(passing_on(list, Filter(is_given, names)), frame)
  places <- places_of(paths_in(folders))
  for (row in seq_along(places$path)) {
    listing <- list(lister = lister, arguments = arguments)
    found <- listed_paths(listing, places$given[[row]])
    add_event(c(list(kind = "listing", found = found), listing, lapply(places[c("given", "path", "base")], `[[`, row)))
    if (isTRUE(session$interest$has_unwatched_reader)) note_built(found)
  }
}

# `fs::dir_info()` tells sizes and times too.
note_described <- function(folders) {
  first <- length(session$events)
  note_listed("dir_ls", folders, parent.frame())
  for (event in events_since(first)) note_tested(event$found, "times")
}

# The paths that stand in the call's arguments, variables or code.
record_literal_paths <- function(literals, guesses) {
  if (guesses) note_files("guess", literals$texts, "content")
  for (database in literals$databases) note_built(database)
}

literals_of <- function(plans, arguments = NULL) {
  values <- lapply(plans, function(plan) list(plan$uses$values, lapply(plan$lives, `[[`, "boxed")))
  # The last is looked at first.
  .Call(C_literals_in, list(values, arguments))
}
