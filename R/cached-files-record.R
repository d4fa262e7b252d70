# From a call's rows in `files/notes.rs` to the facts that its entry keeps. `files/facts.rs` checks those.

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

# The rows that noting these paths would add.
places_of <- function(paths, aspect = "") {
  .Call(C_places_of, as.character(paths), aspect)
}
