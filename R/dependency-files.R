# The files that a call has read, looked for or left behind.
#
# Stored: the columns `path`, `origin`, `aspect`, `state` and `stamp`, which `files/facts.rs` checks. They are made from
# the call's rows in `files/notes.rs`.

dependency_files <- function() {
  list(
    stop = function(miss, has_returned) {
      if (has_returned && !is.null(miss$watch)) {
        if (miss$watch$interest$guesses) note_placeholders(.Call(C_file_rows_since, miss$file_count))
        note_returned_paths(miss)
      }
    },
    record = function(miss, events, rows) {
      if (length(rows$path) > 0L && !miss$storage$ignores_files) file_facts(rows, miss)
    },
    check = function(facts, state, lookup) {
      changed <- if (state$files) .Call(C_changed_files, facts)
      if (length(changed) > 0L) file_label(facts$path[changed])
    },
    describe = function(facts) file_label(unique(facts$path[facts$aspect != "journal"])),
    inherit = function(facts, state, lookup) inherit_files(facts),
    is_quick = always
  )
}

# Stored: `TRUE`, under `files = FALSE`. A function that does track files must not take such an entry.
dependency_ignores_files <- function() {
  list(
    start = function(miss) miss$has_needs <- miss$has_needs || miss$storage$ignores_files,
    record = function(miss, events, rows) if (miss$storage$ignores_files) TRUE,
    check = function(fact, state, lookup) if (state$files) "any file, since the entry has no record of them",
    is_quick = always
  )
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

# The paths as the call would give them here.
present_places <- function(stored) {
  ifelse(nzchar(stored$origin), paste0(getwd(), "/", stored$path), stored$path)
}

# `NULL` if there are none. It stops the storing if the call has changed a file that it read.
file_facts <- function(all_rows, miss) {
  rows <- input_rows(all_rows)
  if (any(rows$is_written)) {
    written <- rows_at(rows, rows$is_written & rows$role != "test" & rows$state != "absent")
    changed <- .Call(C_changed_files, c(written, list(origin = character(length(written$path)))))
    if (length(changed) > 0L) stop_uncached("file", file_label(written$given[[changed[[1L]]]]))
  }
  if (!all(all_rows$role == "read")) rows <- with_outputs(rows, all_rows, miss)
  too_large <- rows$given[rows$state == "too large"]
  if (length(too_large) > 0L) stop_uncached("folder", sprintf("`%s`", printable(too_large[[1L]])))
  if (length(rows$path) > 0L) c(stored_places(rows, folder_of_call(miss)), rows[c("aspect", "state", "stamp")])
}

# What the call has written also changes the folders around it, and the companions of other files.
with_outputs <- function(rows, all_rows, miss) {
  written <- all_rows$path[all_rows$role %in% c("write", "append")]
  holds_written <- function(path) any(startsWith(written, paste0(path, "/")))
  is_folder <- rows$aspect == "folder"
  is_outdated <- replace(rows$aspect == "companions", is_folder, vapply(rows$path[is_folder], holds_written, NA))
  outputs <- output_rows(all_rows, miss)
  Map(c, as_they_are_now(rows, is_outdated)[names(outputs)], outputs)
}

file_label <- function(paths) {
  sprintf("file `%s`", printable(as.character(paths)))
}

# An inner call's facts have just been checked, and count for the calls around it as if they had looked themselves.
inherit_files <- function(facts) {
  facts$path <- present_places(facts)
  count_rows(.Call(C_note_file_facts, facts))
}
