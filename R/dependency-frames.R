# The plain data frames in a result that callers share, which a package may change in place.
#
# Stored: their hash.

dependency_frames <- function() {
  list(
    record_result = function(contents, state, value) {
      if (state$shares_values && "data.frame" %in% unlist(contents$classes)) frames_hash(value)
    },
    check = function(hash, state, lookup) NULL,
    check_entry = function(entry, state, lookup) {
      if (!is.null(entry$needs$frames) && is_spoilt(entry, state)) "the stored result, which has been changed in place"
    },
    on_hit = function(hash, entry, state, lookup) with_own_frame(entry),
    is_quick = function(hash, state) !may_change_in_place()
  )
}

is_spoilt <- function(entry, state) {
  state$shares_values && may_change_in_place() && !identical(frames_hash(entry$value), entry$needs$frames)
}

# So `setDT()` and a new column leave the stored frame alone. No column is copied.
with_own_frame <- function(entry) {
  if (is.data.frame(entry$value) && may_change_in_place()) entry$value <- rlang::duplicate(entry$value, shallow = TRUE)
  entry
}

frames_hash <- function(value) {
  frames <- frames_in(value)
  if (length(frames) > 0L) hash_or_null(frames)
}

# A data.table is copied for each caller. Of a list column, only the data frames in it can be changed.
frames_in <- function(value, depth = 0L) {
  if (typeof(value) != "list" || depth >= 20L || inherits(value, known("table_class"))) {
    return(NULL)
  }
  parts <- unclass(value)
  is_list <- vapply(parts, is.list, NA)
  inner <- do.call(c, lapply(unname(parts[is_list]), frames_in, depth + 1L))
  if (is.data.frame(value)) c(list(class(value), names(value), Filter(is.atomic, parts)), inner) else inner
}
