# Telling the inputs of a call from its outputs and its scratch files, among the rows that its watchers have noted.

folder_of_call <- function(miss) {
  miss$watch$folder %||% getwd() %||% ""
}

# Comes after every row.
never <- .Machine$integer.max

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
  rows <- without_searches(rows)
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

# A package may read what it has found, and may make what it has not.
without_searches <- function(rows) {
  is_absent <- rows$state == "absent"
  is_search <- rows$role == "search"
  rows$role[is_search] <- ifelse(is_absent[is_search], "test", "guess")
  is_idle <- is_search & (rows$state %in% c("folder", "device") | is_absent)
  is_idle[is_search & is_absent] <- file.exists(rows$path[is_search & is_absent])
  rows_at(rows, !is_idle)
}

# The rows for what the call has written and left, or has removed, as that is now.
output_rows <- function(rows, miss) {
  folders <- rows$path[rows$aspect == "folder"]
  temporary <- rows$path[rows$role == "temporary"]
  # "If there is no log, start one. Then add to it."
  logs <- intersect(rows$path[rows$role == "test" & rows$state == "absent"], rows$path[rows$role == "append"])
  is_written <- rows$role == "write" & !duplicated(paste(rows$role, rows$path))
  rows <- rows_at(rows, is_written & !rows$path %in% logs & !are_entry_files(rows$path))
  if (length(rows$path) == 0L) {
    return(rows)
  }
  is_temporary <- are_within(rows$path, temporary) |
    (startsWith(rows$path, temporary_folder()) & !startsWith(rows$path, paste0(folder_of_call(miss), "/")))
  named <- absolute_paths(c(miss$watch$literals$texts, .Call(C_literals_in, list(miss$value))$texts))
  named <- named[startsWith(named, paste0(temporary_folder(), "/"))]
  is_there <- file.exists(rows$path)
  is_left <- ifelse(is_temporary, is_there & are_within(rows$path, named), is_there | rows$state != "absent")
  rows <- rows_at(rows, is_left)
  rows$aspect <- ifelse(rows$path %in% folders, "folder", "content")
  as_they_are_now(rows, seq_along(rows$path) > 0L)
}

temporary_folder <- function() {
  absolute_paths(tempdir())
}

as_they_are_now <- function(rows, is_wanted) {
  for (aspect in unique(rows$aspect[is_wanted])) {
    at <- which(is_wanted & rows$aspect == aspect)
    now <- places_of(rows$path[at], aspect)
    rows$state[at] <- now$state
    rows$stamp[at] <- now$stamp
  }
  rows
}

# Compiled code may have written a file that the result names. The clock of a file system lags a little.
note_returned_paths <- function(miss) {
  if (miss$watch$interest$guesses || session$file_count > miss$file_count) {
    files <- places_of(.Call(C_literals_in, list(miss$value))$texts, "presence", "guess")
    if (length(files$path) > 0L) {
      rows <- .Call(C_file_rows_since, miss$file_count)
      listed <- unlist(lapply(session$events, `[[`, "found"))
      seen <- c(rows$path[rows$role != "temporary" & rows$state != "absent"], listed)
      note_written(files$given[.Call(C_change_times, files$path) > miss$watch$started - 0.02 & !files$path %in% seen])
    }
  }
}

are_entry_files <- function(paths) {
  grepl("/([0-9a-f]{12}-[0-9a-f]{32}[^/]*$|[.]cachers([-/]|$))", paths, perl = TRUE, useBytes = TRUE)
}
