# What `cached()` stores for a call. Stored: `list(value, visible)`, and after those any of `warnings`,
# `is_async`, `is_mutable`, and in a cache that is not ours, `owner` and `expires`.

# The entry, or a promise of it, as it is to be stored.
storable_entry <- function(entry, state, parts = mutable_parts(entry$value)) {
  if (is_promise(entry$value)) {
    return(promises::then(entry$value, function(value) {
      storable_entry(c(list(value = value), entry[-1L], list(is_async = TRUE)), state)
    }))
  }
  if (!is.null(parts)) entry$is_mutable <- TRUE
  if (state$is_foreign) {
    entry[c("owner", "expires")] <- list(state$owner, as.double(Sys.time()) + seconds_from_now(state$ttl))
  }
  entry
}

# `NULL`, or which kinds of part a caller could change for all who hold the value.
mutable_parts <- function(value) {
  .Call(C_mutable_parts, value, isNamespaceLoaded("data.table"))
}

# Rust calls this.
is_own_environment <- function(name, env) {
  value <- if (!bindingIsActive(name, env)) settled_value(name, env)
  is.environment(value[[1L]]) && is.null(shared_name(value[[1L]]))
}

# A data frame inside a model or a plot is left alone.
map_tables <- function(value, fn, is_inside_object = FALSE, depth = 0L) {
  if (typeof(value) != "list" || depth >= 20L || !isTRUE(mutable_parts(value)$has_table)) {
    value
  } else if (inherits(value, "data.table") || (is.data.frame(value) && !is_inside_object)) {
    fn(value)
  } else {
    elements <- lapply(unclass(value), map_tables, fn, is_inside_object || is.object(value), depth + 1L)
    `attributes<-`(elements, attributes(value))
  }
}

# An entry that shares nothing changeable with this one.
detached_entry <- function(entry, key, state) {
  parts <- if (isTRUE(entry$is_mutable) && state$shares_values) mutable_parts(entry$value)
  if (is.null(parts)) {
    return(entry)
  }
  entry["value"] <- if (isNamespaceLoaded("data.table") && !parts$has_reference) {
    list(map_tables(entry$value, data.table::copy))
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
  .Call(C_copy, key, boxed)
}

# Does what the call did: gives its warnings, and its value.
replay_entry <- function(entry, key, state, gives_warnings = TRUE) {
  for (warning in if (gives_warnings) entry$warnings) warning(warning)
  value <- entry$value
  if (isTRUE(entry$is_mutable)) value <- map_tables(detached_entry(entry, key, state)$value, ready_for_use)
  if (isTRUE(entry$is_async) && requireNamespace("promises", quietly = TRUE)) value <- promises::promise_resolve(value)
  if (entry$visible) value else invisible(value)
}
