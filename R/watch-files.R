# What is noted when a function that works on files is called. A use of a file becomes a row in `files/notes.rs`, and a
# listing becomes an event.
#
# An adapter's `file_notes` has a formula for each such function, by package, for when the user's code calls it. Its
# `probes` are for any other caller. The right side is evaluated in the function's frame: after the body if it uses
# `.value`, and otherwise before.
#
# A row's *role* says what was done: "read", "test", "write", "append", or making a "temporary" name. A "guess" is a
# text that names a file which may be read, and a "search" is a package's look for a file.

# A package's function that has no note is known by its name, and its path by the name of the argument.
reader_pattern <- "(^|[._])[a-z]?(read|load|import|scan)"
writer_pattern <- "(^|[._])[a-z]{0,2}(write|save|export)|download"
path_pattern <- "(^|_|[a-z])[fF]ile(s|name)?$|^(paths?|con|dsn|input|sink)$"

are_readers <- function(names) {
  names %in% known("file_reader") | grepl(reader_pattern, names, useBytes = TRUE)
}

# A list of calls, for a package's closure that goes by this name.
notes_for <- function(fn, name) {
  listed_notes(session$file_notes, fn, name) %||% drawing_notes(fn, name) %||% inferred_notes(fn, name)
}

drawing_notes <- function(fn, name) {
  is_drawing <- environmentName(environment(fn)) == "graphics" && ".External.graphics" %in% called_by(fn)
  if (is_drawing && !startsWith(name, "str")) list(quote(note_drawn(NULL)))
}

listed_notes <- function(table, fn, name) {
  notes <- table[[getNamespaceName(topenv(environment(fn)))]]
  if (name %in% names(notes)) lapply(unname(notes[names(notes) == name]), `[[`, 2L)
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
  are_readers <- makers %in% c("note_read", "note_opened", "note_input", "note_command", "note_copied", "note_listed")
  list(file_function = setdiff(names(notes), known_names$path_builder), file_reader = names(notes)[are_readers])
}

note_files <- function(role, target, aspect = "") {
  if (!is_watching() || session$interest$ignores_files) {
    return()
  }
  paths <- without_installed(if (is.character(target) && !is.object(target)) target else paths_in(target))
  # A database's latest changes may be in its journal.
  journals <- if (aspect == "content" && length(paths) > 0L) which(endsWith(paths, "-wal") | endsWith(paths, ".wal"))
  if (length(journals) > 0L) {
    count_rows(.Call(C_note_file_uses, role, paths[journals], "journal"))
    paths <- paths[-journals]
  }
  if (length(paths) > 0L) count_rows(.Call(C_note_file_uses, role, paths, aspect))
}

# `count` is the number of rows now that some have been added.
count_rows <- function(count) {
  if (count > session$file_count && is_in_fork()) {
    send_from_fork(list(rows = .Call(C_file_rows_since, session$file_count)))
  }
  session$file_count <- count
}

# The files of R and of published packages count by their versions, and those of the kernel are no data.
without_installed <- function(paths) {
  roots <- session$interest$installed
  for (root in roots[if (length(paths) == 1L) startsWith(paths, roots) %in% TRUE else length(paths) > 0L]) {
    root <- paste0(root, "/")
    is_inside <- startsWith(paths, root) & !is.na(paths) | paths %in% sub("/$", "", root)
    if (any(is_inside)) {
      packages <- sub("/.*", "", without_prefix(paths[is_inside], root), useBytes = TRUE)
      is_own <- vapply(packages, function(name) name %in% loadedNamespaces() && is_own_package(name), NA)
      paths <- c(paths[!is_inside], paths[is_inside][is_own])
    }
  }
  paths
}

without_prefix <- function(paths, prefix) {
  has_prefix <- startsWith(paths, prefix)
  replace(paths, has_prefix, sub(prefix, "", paths[has_prefix], fixed = TRUE, useBytes = TRUE))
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

note_searched <- function(paths) {
  note_files("search", paths, "content")
}

# A package that resolves a path is about to hand it to compiled code.
note_resolved <- function(paths) {
  note_files("guess", paths, "content")
  note_links(paths)
}

note_links <- function(paths) {
  places <- places_of(paths_in(paths), "links", "test")
  note_files("test", places$given[!places$state %in% c("", "absent")], "links")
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
  if (!is.character(target) || length(target) <= session$guesses_left) {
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
note_listed <- function(lister, folders, is_late = FALSE, frame = parent.frame()) {
  if (!is.character(folders)) {
    return()
  }
  names <- intersect(session$listers[[lister]]$arguments, names(frame))
  is_given <- function(name) name == "..." || !eval(inline(missing, as.name(name)), frame)
  arguments <- eval(passing_on(list, Filter(is_given, names)), frame)
  found <- add_listings(list(lister = lister, arguments = arguments), paths_in(folders), is_late)
  if (isTRUE(session$interest$has_unwatched_reader)) note_built(found)
}

# Gives the paths that were found. A *late* listing is taken again when the call ends, since a package may list a
# folder and then write into it.
add_listings <- function(listing, folders, is_late = FALSE) {
  places <- if (is_watching() && !session$interest$ignores_files) places_of(without_installed(folders))
  unlist(lapply(seq_along(places$path), function(row) {
    found <- absolute_paths(listed_paths(listing, places$given[[row]]))
    place <- lapply(places[c("given", "path", "base")], `[[`, row)
    add_event(c(list(kind = "listings", found = found, is_late = is_late), listing, place))
    found
  }))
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

# A listing that fails is an empty one, with the folder in it to tell them apart.
listed_paths <- function(listing, folder) {
  list_paths <- function() do.call(session$listers[[listing$lister]]$list, c(folder, listing$arguments))
  tryCatch(suppressWarnings(list_paths()), error = function(error) paste0(folder, "/<error>"))
}

absolute_paths <- function(paths) {
  places_of(paths)$path
}

# The rows that noting these paths would add.
places_of <- function(paths, aspect = "", role = "") {
  .Call(C_places_of, as.character(paths), aspect, role)
}
