# Step 6: giving a caller the result that an entry holds.

# For a result that another call has computed.
shared_result <- function(hit, state, lookup) {
  if (session$depth > 0) for_each_fact(hit$value, "inherit", state, lookup)
  replay_entry(hit$value, state, lookup)
}

# Does what the call did: gives its warnings, and its value. The caller whose promise it was has seen all but the value,
# and its lookup says `is_own_result`.
replay_entry <- function(entry, state, lookup) {
  if (isTRUE(entry$is_mutable)) entry <- unshared_entry(entry, lookup$key$key, state)
  for (kind in names(entry$needs)) {
    on_hit <- session$kinds[[kind]]$on_hit
    if (!is.null(on_hit)) entry <- on_hit(entry$needs[[kind]], entry, state, lookup)
  }
  for (warning in if (is.null(lookup$is_own_result)) entry$warnings) warning(warning)
  value <- if (isTRUE(entry$is_mutable)) with_usable_tables(entry$value) else entry$value
  if (isTRUE(entry$is_packed)) value <- state$unpack(value)
  if (isTRUE(entry$is_async)) value <- as_resolved(value)
  if (entry$visible) value else invisible(value)
}

# An entry that shares nothing changeable with this one.
unshared_entry <- function(entry, key, state) {
  parts <- if (isTRUE(entry$is_mutable) && state$shares_values) mutable_parts(entry$value)
  if (is.null(parts)) {
    return(entry)
  }
  entry["value"] <- if (may_change_in_place() && !parts$has_reference) {
    list(with_copied_tables(entry$value))
  } else {
    copy_result(key, entry["value"], state)
  }
  entry
}

# The environments around the function were there before the call, and the plain function shares them too.
copy_result <- function(key, boxed, state) {
  outer <- session$uncopied
  on.exit(session$uncopied <- outer)
  session$uncopied <- local_environments(environment(state$original) %||% baseenv())
  # R warns that an attached package may be gone when the copy is read.
  suppressWarnings(.Call(C_copy, key, boxed))
}
