# One call of a cached function.

# The functions of `cache_of()` call this by name, also when they have been saved.
call_cached <- function(state, action, original) {
  frame <- parent.frame()
  lookup <- if (action == "call") .Call(C_shortcut, state, frame)
  if (length(lookup) == 1L) lookup$value else rlang::eval_bare(inline(finish_call, state, lookup, action), frame)
}

# Goes on from where the shortcut in Rust has stopped. It is called from the wrapper's frame.
finish_call <- function(state, lookup, action = "call") {
  frame <- parent.frame()
  if (is.null(lookup)) {
    state <- state_at(state, parent.env(frame))
    lookup <- shortcut_from(state, frame, action)
  }
  if (length(lookup) == 1L) {
    return(lookup$value)
  }
  memo <- memo_of(state)
  lookup <- finish_lookup(state, memo, lookup, frame)
  if (action != "call" && action != "refresh") {
    return(control(state, action, lookup))
  }
  hit <- hit_for(state, lookup, frame, action)
  if (!is_fresh(hit) && !is.null(memo$filling) && drop_outdated_fillings(memo, lookup$key)) {
    lookup <- finish_lookup(state, memo, NULL, frame)
    hit <- hit_for(state, lookup, frame, action)
  }
  if (is_fresh(hit)) {
    note_hit(state, memo, lookup$key)
    return(shared_result(hit, state, lookup))
  }
  note_miss(state, memo, lookup$key)
  request <- list(frame = frame, caller = parent.frame(2L), action = action, memo = memo)
  if (lookup$arguments$needs_call) request$call <- sys.call(sys.parent())
  if (is.null(lookup$key)) {
    return(call_uncached(state, lookup, request))
  }

  # Each function between here and the plain one would cost a recursive function depth.
  miss <- new_miss(state, lookup, request)
  on.exit(end_miss(miss))
  hit <- resolve_miss(memo$handle, lookup$key$key, request = miss$store_request, old = hit, value = {
    call <- begin_miss(miss)
    outcome <- .External2(C_evaluate, call, miss$how$env)
    finish_miss(miss, outcome)
  })
  result_of_miss(miss, hit)
}

hit_for <- function(state, lookup, frame, action) {
  hit <- lookup$found
  if (is.null(hit) && action == "call") hit <- find_entry(state, lookup$key$key)
  if (!is.null(state$depends)) note_depends(state, lookup$inputs, frame)
  if (is.list(hit)) usable_entry(hit, state, lookup)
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

call_uncached <- function(state, lookup, request) {
  # If the function fails with its argument, the error says enough.
  if (is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (!is.null(state$ttl)) add_deadline(deadline_of(state$ttl))
  how <- invocation(state, lookup, request, state$original)
  outcome <- resuming(withVisible(rlang::eval_bare(how$call, how$env)))
  end_invocation(how)
  if (!is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (outcome$visible) outcome$value else invisible(outcome$value)
}

# There is no key for a call that is not cached.
control <- function(state, action, lookup) {
  if (!is.null(lookup$error)) stop(lookup$error)
  key <- lookup$key$key
  switch(action,
    exists = !is.null(key) && has_entry(state, lookup),
    remove = invisible(is.null(key) || .Call(C_remove, memo_of(state)$handle, key)),
    explain = explain_call(state, lookup)
  )
}
