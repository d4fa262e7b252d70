# One call of a cached function.

# The functions of `cache_of()` call this by name, and so do the cached functions that 0.2.0 saved.
call_cached <- function(state, action, original) {
  frame <- parent.frame()
  lookup <- if (action == "call") .Call(C_shortcut, state, frame)
  if (length(lookup) == 1L) lookup[[1L]] else rlang::eval_bare(inline(finish_call, state, lookup, action), frame)
}

# Goes on from where the shortcut in Rust has stopped. It is called from the wrapper's frame.
finish_call <- function(state, lookup, action = "call") {
  frame <- parent.frame()
  if (is.null(lookup)) {
    state <- state_at(state, parent.env(frame))
    lookup <- shortcut_from(state, frame, action)
  }
  if (length(lookup) == 1L) {
    return(lookup[[1L]])
  }
  memo <- memo_of(state)
  lookup <- finish_lookup(state, memo, lookup, frame)
  found <- switch(action,
    call = if (is.null(lookup$found)) find_entry(state, lookup$key$key) else lookup$found[[1L]],
    refresh = NULL,
    return(control(state, action, lookup))
  )
  if (!is.null(state$depends)) note_depends(state, lookup$inputs, frame)
  if (!is.null(found)) found <- usable_entry(found, state, lookup)
  if (!is.null(found) && !is_stale(found)) {
    note_hit(state, memo, lookup$key)
    return(shared_result(found, state, lookup))
  }
  note_miss(state, memo, lookup$key)
  request <- list(frame = frame, caller = parent.frame(2L), action = action, memo = memo)
  if (lookup$arguments$needs_call) request$call <- sys.call(sys.parent())
  if (is.null(lookup$key)) call_uncached(state, lookup, request) else compute_entry(state, lookup, request, found)
}

# The shortcut only takes calls from the wrapper that it knows.
shortcut_from <- function(state, frame, action) {
  if (action != "call") {
    return(NULL)
  }
  memo <- memo_of(state)
  if (!identical(memo$home, parent.env(frame))) {
    memo$home <- parent.env(frame)
    renew_routine(state)
  }
  if (!is.null(state$first_state)) .Call(C_shortcut, state, frame)
}

note_hit <- function(state, memo, key) {
  state$hits <- state$hits + 1
  note_key(memo, key)
}

note_miss <- function(state, memo, key) {
  state$misses <- state$misses + 1
  if (!is.null(key)) {
    if (state$hits == 0 && is.null(memo$routine$last_hit)) note_changes(state, memo, memo$last_key, key)
    note_key(memo, key)
  }
}

note_key <- function(memo, key) {
  memo$last_key <- key
  if (!is.null(memo$routine$last_hit)) .Call(C_forget_last_hit, memo$routine)
}

# A hit, or `NULL`. A cache that is not ours knows no `ttl`, so there it may also be a stale entry.
find_entry <- function(state, key) {
  if (is.null(key)) {
    return(NULL)
  }
  found <- tryCatch(layer_lookup(state$cache, key), error = identity)
  if (inherits(found, "error")) {
    return(note_failure(state, found))
  }
  if (state$is_failing) set_failing(state, FALSE)
  age <- if (state$is_foreign && !is.null(found)) as.double(Sys.time()) - (found[[1L]]$expires %||% Inf) else -Inf
  if (age < 0) found else if (age < state$stale) as_stale(found)
}

is_usable <- function(found, state, lookup) {
  length(unmet_needs(found[[1L]], state, lookup)) == 0L
}

# A lower layer may have a newer entry, which another process has written.
usable_entry <- function(found, state, lookup) {
  if (is_usable(found, state, lookup)) {
    return(found)
  }
  upper <- Filter(function(leaf) !is.null(frame_of(leaf)$handle), utils::head(leaves_of(state$cache), -1L))
  for (leaf in upper) tryCatch(leaf$remove(lookup$key$key), error = function(error) note_failure(state, error))
  found <- if (length(upper) > 0L) find_entry(state, lookup$key$key)
  if (!is.null(found) && is_usable(found, state, lookup)) found
}

note_failure <- function(state, error) {
  if (!state$is_failing) {
    set_failing(state, TRUE)
    caution("unavailable", paste(message_of(error), "Going on without the cache until it works again."), error)
  }
  NULL
}

call_uncached <- function(state, lookup, request) {
  # If the function fails with its argument, the error says enough.
  if (is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (!is.null(state$ttl)) add_deadline(as.double(Sys.time()) + seconds_from_now(state$ttl))
  how <- invocation(state, lookup, request, state$original)
  outcome <- resuming(withVisible(rlang::eval_bare(how$call, how$env)))
  end_invocation(how)
  if (!is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (outcome$visible) outcome$value else invisible(outcome$value)
}
