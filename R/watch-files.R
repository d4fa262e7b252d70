# What is noted when a function that works on files is called. A use of a file becomes a row in `files/notes.rs`, and a
# listing becomes an event.
#
# An adapter's `file_notes` has a formula for each such function, by package. Its right side is evaluated in the
# function's frame: after the body if it uses `.value`, and otherwise before.

# A package's function that has no note is known by its name, and its path by the name of the argument.
reader_pattern <- "(^|[._])[a-z]?(read|load|import|scan)"
writer_pattern <- "(^|[._])[a-z]{0,2}(write|save|export)|download"
path_pattern <- "(^|_|[a-z])[fF]ile(s|name)?$|^(paths?|con|dsn|input|sink)$"

# The functions that make code of what has been read. A call of one matters, whoever makes it.
code_makers <- list(parse = "base", str2lang = "base", str2expression = "base", readRDS = "base")
code_notes <- c("note_parsed", "note_loaded")

are_file_functions <- function(names) {
  names %in% known("file_function") | grepl(reader_pattern, names, useBytes = TRUE) | grepl(
    writer_pattern, names, useBytes = TRUE
  )
}

are_readers <- function(names) {
  names %in% known("file_reader") | grepl(reader_pattern, names, useBytes = TRUE)
}

# A list of calls, for a package's closure that goes by this name.
notes_for <- function(fn, name) {
  notes <- session$file_notes[[getNamespaceName(topenv(environment(fn)))]]
  if (name %in% names(notes)) lapply(notes[names(notes) == name], `[[`, 2L) else inferred_notes(fn, name)
}

inferred_notes <- function(fn, name) {
  arguments <- names(formals(fn))
  paths <- grep(path_pattern, arguments, value = TRUE)
  if (length(paths) == 0L && grepl("^read[._]", name)) paths <- setdiff(arguments[1L], "...")
  if (length(paths) > 0L) {
    # An argument that only counts by its code must stay unevaluated.
    if ("match.call" %in% called_by(fn)) paths <- intersect(paths, all.names(body(fn)))
    paths <- lapply(setdiff(paths, quoted_names(fn)), as.name)
    if (grepl(writer_pattern, name)) {
      lapply(paths, function(path) call("note_written", path, if ("append" %in% arguments) quote(append)))
    } else if (grepl(reader_pattern, name)) {
      lapply(paths, function(path) call("note_read", path))
    }
  }
}

takes_path <- function(fn) {
  any(grepl(path_pattern, names(formals(fn))))
}

# Their rows in the table of names. Only the notes of readers say what a result came from.
file_function_names <- function(file_notes) {
  notes <- do.call(c, unname(file_notes))
  makers <- vapply(notes, function(note) as.character(note[[2L]][[1L]]), "")
  are_readers <- !makers %in% c("note_written", "note_temporary", "note_built", "note_attached", "note_parsed")
  list(file_function = setdiff(names(notes), known_names$path_builder), file_reader = names(notes)[are_readers])
}

note_files <- function(role, target, aspect = "") {
  paths <- if (is.character(target) && !is.object(target)) target else paths_in(target)
  if (!is.null(paths) && session$depth > session$unwatched_depth) {
    session$file_count <- .Call(C_note_file_uses, role, if (isS4(target)) paths[[1L]] else paths, aspect)
    # A database's latest changes may be in its journal.
    if (isS4(target)) note_files(role, paths[-1L], sub("content", "journal", aspect))
  }
}

paths_in <- function(target) {
  paths_of <- for_class(session$paths, target)
  if (is.character(target)) {
    if (!inherits(target, "AsIs")) as.vector(unclass(target))
  } else if (!is.null(paths_of)) {
    paths_of(target)
  } else if (typeof(target) == "list" && all(vapply(target, is.character, NA))) {
    unlist(target, use.names = FALSE)
  }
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
  names <- intersect(session$listers[[lister]]$arguments, names(frame))
  is_given <- function(name) name == "..." || !eval(inline(missing, as.name(name)), frame)
  arguments <- eval(passing_on(list, Filter(is_given, names)), frame)
  places <- places_of(paths_in(folders))
  for (row in seq_along(places$path)) {
    listing <- list(lister = lister, arguments = arguments)
    found <- listed_paths(listing, places$given[[row]])
    add_event(c(list(kind = "listings", found = found), listing, lapply(places[c("given", "path", "base")], `[[`, row)))
    if (isTRUE(session$interest$has_unwatched_reader)) note_built(found)
  }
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

# Absolute paths. A listing that fails is an empty one, with the folder in it to tell them apart.
listed_paths <- function(listing, folder) {
  list_paths <- function() do.call(session$listers[[listing$lister]]$list, c(folder, listing$arguments))
  absolute_paths(tryCatch(suppressWarnings(list_paths()), error = function(error) paste0(folder, "/<error>")))
}

absolute_paths <- function(paths) {
  places_of(paths)$path
}

# The rows that noting these paths would add.
places_of <- function(paths, aspect = "") {
  .Call(C_places_of, as.character(paths), aspect)
}
