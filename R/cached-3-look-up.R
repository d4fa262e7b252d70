# Step 3: from the arguments of a call to its key, where the shortcut in Rust has not come that far, and on to its
# entry.

# Gives the lookup with the key of this caller's variant, and what is `found` under it. If that is not the key of the
# call itself, `first` is the entry that has led there.
look_up <- function(state, lookup, request) {
  if (!is.null(state$ignore) && note_dot_names(state, request$memo, request$frame)) lookup <- NULL
  lookup <- c(finish_lookup(state, request$memo, lookup, request$frame), request[c("frame", "caller")])
  if (session$depth > 0) tell_outer_calls(state, lookup, request$action)
  while (!is.null(lookup$key)) {
    if (!is.null(request$report)) request$report$saved_before <- .Call(C_seconds_saved, request$memo$handle)
    hit <- lookup$found %||% (if (request$action == "call") find_entry else peek_entry)(state, lookup$key$key)
    key <- if (is.list(hit)) next_variant(hit$value, state, lookup)
    lookup["found"] <- list(if (is.null(key)) hit)
    if (is.null(key)) break
    lookup$key$key <- key
    lookup$first <- lookup$first %||% hit$value
  }
  lookup
}

# If the shortcut has looked for the entry, it has done this too.
tell_outer_calls <- function(state, lookup, action) {
  if (is_real_call(action) && !is.null(lookup$key) && is.null(lookup$found)) note_inner_call(state, lookup$key$key)
}

# The other actions only ask about a call.
is_real_call <- function(action) {
  action == "call" || action == "refresh"
}

hit_for <- function(state, lookup, request) {
  if (!is.null(state$depends)) note_depends(state, lookup$inputs, request$frame)
  if (request$action == "call" && is.list(lookup$found)) valid_hit(lookup$found, state, lookup)
}

# What is only worth finding out once a call has turned out to be a miss.
needs_new_key <- function(memo, lookup, hit) {
  if (is_fresh(hit)) {
    return(FALSE)
  }
  has_database <- !is.null(lookup$key) && !is.null(lookup$frame$.cached_connections)
  (!is.null(memo$filling) && drop_outdated_fillings(memo, lookup$key)) ||
    (has_database && learn_sql_settings(literals_of(lookup$key[c("code", "of_arguments")], lookup$inputs)$texts))
}

# Gives a *lookup*, with a `key` or else a `problem`. `cached/call.rs` lists its fields. This adds the `arguments`
# plan and the `prepared` call that it goes by.
finish_lookup <- function(state, memo, lookup, frame) {
  if (!is.null(lookup$key) || !is.null(lookup$problem)) {
    return(c(lookup, list(arguments = memo$arguments, prepared = memo$prepared)))
  }
  if (is.null(lookup$error)) {
    earlier <- memo$arguments
    prepared <- prepared_call(state)
    if (is.null(lookup) || !identical(earlier, memo$arguments)) lookup <- .Call(C_gather_inputs, prepared, frame)
  }
  arguments <- memo$arguments
  while (!is.null(lookup$error)) {
    unvalued <- argument_without_value(lookup$error, arguments, frame)
    if (is.null(unvalued)) {
      return(failed_lookup(lookup$error, arguments, frame))
    }
    arguments <- variant_of(state, c(arguments$also_quoted, unvalued))
    lookup <- .Call(C_gather_inputs, prepare_call(state, memo$prepared$code, arguments), frame)
  }
  # The arguments may have changed something as they were evaluated.
  prepared <- prepared_call(state)
  if (!is.null(arguments$also_quoted)) prepared <- prepare_call(state, prepared$code, arguments)
  c(.Call(C_call_key, prepared, lookup$inputs, frame), list(arguments = arguments, prepared = prepared))
}

# Such an argument may be a column, in a way of quoting that we do not know, or it may never be used.
argument_without_value <- function(error, arguments, frame) {
  if (inherits(error, "cachers_uncached")) {
    NULL
  } else if ("..." %in% arguments$by_value && has_empty_dot(frame)) {
    "..."
  } else if (is_not_found(error)) {
    failed_argument(arguments, frame)
  }
}

# The first of those that count by their value which has none.
failed_argument <- function(arguments, frame) {
  is_absent <- eval(arguments$absences, frame)
  Find(x = arguments$by_value, function(name) {
    if (name == "...") !is.null(pending_code(name, frame)) else !is_absent[[name]] && are_lazy(name, frame)
  })
}

# As in `x[1, ]`.
has_empty_dot <- function(frame) {
  any(vapply(eval(inline(substitute, quote(list(...))), frame), rlang::is_missing, NA))
}

is_not_found <- function(error) {
  templates <- gettext(c("object '%s' not found", "could not find function \"%s\""), domain = "R")
  ends <- strsplit(templates, "%s", fixed = TRUE)
  message <- conditionMessage(error)[[1L]]
  any(vapply(ends, function(end) startsWith(message, end[[1L]]) && endsWith(message, end[[length(end)]]), NA))
}

# The function may catch the error of an argument, or never use that argument. So it is called, and meets the same
# error if it asks for the value.
failed_lookup <- function(error, arguments, frame) {
  if (inherits(error, "cachers_uncached")) {
    arguments$by_value <- Filter(function(name) !are_lazy(name, frame), arguments$by_value)
    return(list(problem = error$problem, arguments = arguments))
  }
  failed <- failed_argument(arguments, frame)
  if (is.null(failed)) stop(error)
  if (failed != "...") delayedAssign(failed, stop(error), assign.env = frame)
  list(problem = list(reason = "failed", subject = argument_label(failed)), error = error, arguments = arguments)
}

# A hit, or `NULL`. A cache that is not ours knows no `ttl`, so there it may also be a stale entry.
find_entry <- function(state, key) {
  if (is.null(key)) {
    return(NULL)
  }
  hit <- tryCatch(.Call(C_get, memo_of(state)$handle, key), error = identity)
  if (inherits(hit, "error")) {
    return(note_failure(state, hit))
  }
  if (state$is_failing) set_failing(state, FALSE)
  age <- if (is.null(hit$value$expires)) -Inf else as.double(Sys.time()) - hit$value$expires
  if (age < 0) hit else if (age < state$stale) c(hit, is_stale = TRUE)
}

# Reads an entry without counting that as a use.
peek_entry <- function(state, key) {
  entries <- tryCatch(entries_under(state, key), error = function(error) note_failure(state, error))
  if (length(entries) > 0L) list(value = entries[[1L]])
}

is_fresh <- function(hit) {
  !is.null(hit) && is.null(hit$is_stale)
}

# A lower layer may have a newer entry, which another process has written.
valid_hit <- function(hit, state, lookup) {
  if (is_valid(hit$value, state, lookup)) {
    return(hit)
  }
  upper <- Filter(is_writable_store, utils::head(leaves_of(state$cache), -1L))
  for (leaf in upper) tryCatch(leaf$remove(lookup$key$key), error = function(error) note_failure(state, error))
  hit <- if (length(upper) > 0L) find_entry(state, lookup$key$key)
  if (!is.null(hit) && is_valid(hit$value, state, lookup)) hit
}

note_failure <- function(state, error) {
  cause <- tolerated_message(error)
  if (!state$is_failing) {
    set_failing(state, TRUE)
    caution("unavailable", paste(cause, "Going on without the cache until it works again."), error)
  }
  NULL
}

has_entry <- function(state, lookup) {
  any(vapply(entries_under(state, lookup$key$key), function(entry) is_valid(entry, state, lookup), NA))
}

# Each layer's. With caches of ours, looking does not count as a use.
entries_under <- function(state, key) {
  hits <- if (state$is_foreign) {
    list(find_entry(state, key))
  } else if (state$cache$exists(key)) {
    lapply(leaves_of(state$cache), function(leaf) .Call(C_peek, handle_of(leaf), key))
  }
  lapply(Filter(is_fresh, hits), `[[`, "value")
}
