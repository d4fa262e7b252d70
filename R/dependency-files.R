# The files that a call has read or looked for.
#
# Stored: the columns `path`, `origin`, `aspect`, `state` and `stamp`, which `files/facts.rs` checks. They are made from
# the call's rows in `files/notes.rs`.

dependency_files <- function() {
  list(
    start = start_watching_files,
    stop = function(miss, has_returned) {
      if (!is.null(miss$watch)) {
        if (has_returned && miss$watch$interest$guesses) note_placeholders(.Call(C_file_rows_since, miss$file_count))
        stop_watching(miss$watch)
      }
    },
    record = function(miss, events, rows) {
      if (length(rows$path) > 0L && !miss$storage$ignores_files) file_facts(rows, folder_of_call(miss))
    },
    check = function(facts, state, lookup) {
      changed <- if (state$files) .Call(C_changed_files, facts)
      if (length(changed) > 0L) file_label(facts$path[changed])
    },
    describe = function(facts) file_label(facts$path[facts$aspect != "journal"]),
    inherit = function(facts, state, lookup) inherit_files(facts),
    is_quick = always
  )
}

# Stored: `TRUE`, under `files = FALSE`. A function that does track files must not take such an entry.
dependency_ignores_files <- function() {
  list(
    record = function(miss, events, rows) if (miss$storage$ignores_files) TRUE,
    check = function(fact, state, lookup) if (state$files) "any file, since the entry has no record of them",
    is_quick = always
  )
}

start_watching_files <- function(miss) {
  key <- miss$lookup$key
  if (miss$storage$ignores_files) {
    miss$has_needs <- TRUE
    return()
  }
  interest <- interest_of_call(miss$request$memo$interest, key)
  if (!is.null(interest)) {
    miss$watch <- new_watch(interest)
    name <- name_if_package_function(miss$state)
    if (!is.null(name) && are_file_functions(name)) miss$f <- watcher_for(miss$f, name, is_direct = TRUE) %||% miss$f
    literals <- literals_of(key[c("code", "of_arguments")], miss$lookup$before$values)
    start_watching(interest, literals, tracking_of(miss$state, key))
  }
}

folder_of_call <- function(miss) {
  miss$watch$folder %||% getwd() %||% ""
}

# Comes after every row.
never <- .Machine$integer.max

rows_at <- function(rows, index) {
  lapply(rows, `[`, index)
}

# For each row, the number of the first row about the same path for which `is_wanted` holds.
first_row <- function(rows, is_wanted) {
  wanted <- which(is_wanted)
  first <- wanted[match(rows$path, rows$path[wanted])]
  replace(first, is.na(first), never)
}

are_within <- function(paths, prefixes) {
  Reduce(`|`, lapply(unique(prefixes), startsWith, x = paths), logical(length(paths)))
}

# Temporary files, and all in a folder that the call has made and removed again.
are_scratch <- function(paths, rows) {
  made <- rows$path[rows$role == "write" & rows$state == "absent"]
  gone <- made[!file.exists(made)]
  paths %in% gone | are_within(paths, c(rows$path[rows$role == "temporary"], paste0(gone, "/", recycle0 = TRUE)))
}

# The rows that tell what the result came from, as opposed to what the call made itself.
input_rows <- function(rows) {
  rows$is_written <- logical(length(rows$path))
  if (all(rows$role == "read")) {
    return(rows_at(rows, !duplicated(rows$path) & !are_entry_files(rows$path)))
  }
  number <- seq_along(rows$path)
  is_read <- rows$role == "read"
  overwritten <- first_row(rows, rows$role == "write")
  appended <- first_row(rows, rows$role == "append")
  is_read_ever <- first_row(rows, is_read & rows$state != "absent") < never
  is_missed <- rows$role == "test" & rows$state == "absent"

  # "If it is not there, fetch it. Then read it." Later calls will only read.
  missed <- rows$path[is_missed]
  made <- paste0(missed[dir.exists(missed)], "/", recycle0 = TRUE)
  is_fetched <- is_read & (rows$path %in% missed | are_within(rows$path, made))
  # A writer is noted before it evaluates its data, and that may read the same file.
  is_after <- function(write) number > write & rows$times != rows$times[pmin(write, number)]
  is_own <- is_after(overwritten) & !is_fetched
  is_output <- rows$role == "guess" & (overwritten < never | (appended < never & !is_read_ever))
  is_prepared <- is_missed & (is_read_ever | appended < never | (overwritten < never & dir.exists(rows$path)))
  # What was there before the call added to it is not known.
  rows$state[is_read & is_after(appended)] <- "unknown"
  rows$stamp[is_read & is_after(appended)] <- ""

  is_input <- rows$role %in% c("read", "test", "guess") & !is_own & !is_output & !is_prepared
  rows$is_written <- pmin(overwritten, appended) < never
  rows <- rows_at(rows, is_input & !are_scratch(rows$path, rows) & !are_entry_files(rows$path))
  rows_at(rows, !duplicated(paste(rows$aspect, rows$path)))
}

are_entry_files <- function(paths) {
  grepl("/([0-9a-f]{12}-[0-9a-f]{32}[^/]*$|[.]cachers([-/]|$))", paths, perl = TRUE, useBytes = TRUE)
}

# A path inside `folder`, the working directory of the call, is kept relative to it, so that a project can move.
stored_places <- function(places, folder) {
  root <- paste0(sub("/$", "", folder), "/")
  is_as_given <- places$base == folder | startsWith(places$given, "~")
  is_inside <- !is_as_given & nzchar(folder) & (startsWith(places$path, root) | places$path == folder)
  path <- replace(places$path, is_as_given, places$given[is_as_given])
  path[is_inside] <- without_prefix(replace(path[is_inside], path[is_inside] == folder, "."), root)
  list(path = path, origin = c("", folder)[is_inside + 1L])
}

without_prefix <- function(paths, prefix) {
  has_prefix <- startsWith(paths, prefix)
  replace(paths, has_prefix, sub(prefix, "", paths[has_prefix], fixed = TRUE, useBytes = TRUE))
}

# The paths as the call would give them here.
present_places <- function(stored) {
  ifelse(nzchar(stored$origin), paste0(getwd(), "/", stored$path), stored$path)
}

# `NULL` if there are none. It stops the storing if the call has changed a file that it read.
file_facts <- function(rows, folder) {
  rows <- input_rows(rows)
  if (length(rows$path) == 0L) {
    return(NULL)
  }
  written <- rows_at(rows, rows$is_written & rows$role != "test" & rows$state != "absent")
  changed <- .Call(C_changed_files, c(written, list(origin = character(length(written$path)))))
  if (length(changed) > 0L) stop_uncached("file", file_label(written$given[[changed[[1L]]]]))
  c(stored_places(rows, folder), rows[c("aspect", "state", "stamp")])
}

file_label <- function(paths) {
  sprintf("file `%s`", printable(as.character(paths)))
}

# An inner call's facts have just been checked, and count for the calls around it as if they had looked themselves.
inherit_files <- function(facts) {
  facts$path <- present_places(facts)
  session$file_count <- .Call(C_note_file_facts, facts)
}
