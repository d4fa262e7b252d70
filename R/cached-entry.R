# What `cached()` stores for a call. Stored: `list(value, visible, needs)`, and after those any of `warnings`,
# `is_async`, `is_mutable`, `is_packed`, and in a cache that is not ours, `owner` and `expires`.

# For an entry whose value is a promise.
promised_entry <- function(entry) {
  promises::then(entry$value, function(value) {
    entry["value"] <- list(value)
    entry$is_async <- TRUE
    if (!is.null(mutable_parts(value))) entry$is_mutable <- TRUE
    entry
  })
}

# An environment in a condition may lead to all the function's variables, and so may the calls in a backtrace.
storable_condition <- function(condition) {
  fields <- unclass(condition)
  if (!is.list(fields)) {
    return(simpleWarning(conditionMessage(condition)))
  }
  fields["call"] <- list(plain_call(fields$call))
  if (inherits(fields$parent, "condition")) fields$parent <- storable_condition(fields$parent)
  is_kept <- vapply(fields, is_plain_value, NA) & names(fields) != "trace"
  if (!all(is_kept)) {
    # The message may be made from what is dropped.
    fields$message <- conditionMessage(condition)
    is_kept <- c(is_kept, TRUE)[seq_along(fields)] & !names(fields) %in% c("body", "footer", "parent", "use_cli_format")
  }
  structure(fields[is_kept], class = class(condition))
}

# `do.call()` puts functions and values into a call, in place of their names.
plain_call <- function(code) {
  if (is.call(code)) {
    as.call(lapply(unclass(code), plain_call))
  } else if (is.symbol(code) || is_plain_value(code)) {
    code
  } else if (!inherits(code, "srcref")) {
    as.name(sprintf("<%s>", typeof(code)))
  }
}

# Rust calls this, to look into an environment or a closure.
held_values <- function(x) {
  if (is.function(x)) {
    homes <- local_environments(environment(x))
    names <- if (length(homes) > 0L) mentions_in(x)$name
    lapply(homes, function(home) settled_values(intersect(names, all_names(home)), home))
  } else if (is.null(shared_name(x))) {
    # lme4 makes its pointers anew, whenever it needs them.
    is_of_lme4 <- is_reference_object(x) && identical(x$.refClassDef@package, "lme4")
    if (!is_of_lme4) settled_values(setdiff(all_names(x), ".refClassDef"), x)
  }
}

# data.table changes vectors in place, and gives each group's rows in the same one. The result may hold such a vector.
with_own_value <- function(entry, key, state, is_copyable) {
  if (is_copyable && isNamespaceLoaded("data.table") && !is.data.frame(entry$value)) entry <- with_copied_value(entry)
  if (is.null(entry$is_mutable)) entry else unshared_entry(entry, key, state)
}

# Rust calls this too.
with_copied_value <- function(entry) {
  entry["value"] <- list(rlang::duplicate(entry$value))
  entry
}

# An entry that shares nothing changeable with this one.
unshared_entry <- function(entry, key, state) {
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
  # R warns that an attached package may be gone when the copy is read.
  suppressWarnings(.Call(C_copy, key, boxed))
}

# Does what the call did: gives its warnings, and its value.
replay_entry <- function(entry, state, lookup, gives_warnings = TRUE) {
  if (isTRUE(entry$is_mutable)) entry <- unshared_entry(entry, lookup$key$key, state)
  if (!is.null(entry$needs$surroundings)) entry <- rebound_entry(entry, state, lookup)
  for (warning in if (gives_warnings) entry$warnings) warning(warning)
  value <- if (isTRUE(entry$is_mutable)) with_usable_tables(entry$value) else entry$value
  if (isTRUE(entry$is_packed)) value <- state$unpack(value)
  if (isTRUE(entry$is_async) && requireNamespace("promises", quietly = TRUE)) value <- promises::promise_resolve(value)
  if (entry$visible) value else invisible(value)
}
