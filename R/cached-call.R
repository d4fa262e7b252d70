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
  request <- list(frame = frame, caller = parent.frame(2L), action = action, memo = memo)
  lookup <- look_up(state, lookup, request)
  if (!action %in% c("call", "refresh")) {
    return(control(state, action, lookup))
  }
  hit <- hit_for(state, lookup, request)
  if (!is_fresh(hit) && needs_new_key(memo, lookup)) {
    frame$.cached_connections <- NULL
    lookup <- look_up(state, NULL, request)
    hit <- hit_for(state, lookup, request)
  }
  if (is_fresh(hit)) {
    note_hit(state, memo, lookup$key)
    return(shared_result(hit, state, lookup))
  }
  note_miss(state, memo, lookup$key)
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

# Gives the lookup with the key of this caller's variant, and what is `found` under it.
look_up <- function(state, lookup, request) {
  if (!is.null(state$ignore) && note_dot_names(state, request$memo, request$frame)) lookup <- NULL
  lookup <- c(finish_lookup(state, request$memo, lookup, request$frame), request[c("frame", "caller")])
  while (!is.null(lookup$key)) {
    hit <- lookup$found %||% (if (request$action == "call") find_entry else peek_entry)(state, lookup$key$key)
    key <- if (is.list(hit)) next_variant(hit$value, state, lookup)
    lookup["found"] <- list(if (is.null(key)) hit)
    if (is.null(key)) break
    lookup$key$key <- key
    lookup$has_variants <- TRUE
  }
  lookup
}

hit_for <- function(state, lookup, request) {
  if (!is.null(state$depends)) note_depends(state, lookup$inputs, request$frame)
  if (request$action == "call" && is.list(lookup$found)) usable_entry(lookup$found, state, lookup)
}

# What is only worth finding out once a call has turned out to be a miss.
needs_new_key <- function(memo, lookup) {
  has_database <- !is.null(lookup$key) && !is.null(lookup$frame$.cached_connections)
  (!is.null(memo$filling) && drop_outdated_fillings(memo, lookup$key)) ||
    (has_database && learn_sql_settings(literals_of(lookup$key[c("code", "of_arguments")], lookup$inputs)$texts))
}

# The shortcut only takes calls from the wrapper that it knows.
shortcut_from <- function(state, frame, action) {
  if (action != "call") {
    return(NULL)
  }
  memo <- memo_of(state)
  if (!identical(memo$home, parent.env(frame))) {
    memo$home <- parent.env(frame)
    prepare_again(state)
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
    if (state$hits == 0 && is.null(memo$prepared$last_hit)) note_changes(state, memo, memo$last_key, key)
    note_key(memo, key)
  }
}

note_key <- function(memo, key) {
  memo$last_key <- key
  if (!is.null(memo$prepared$last_hit)) .Call(C_forget_last_hit, memo$prepared)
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
    remove = invisible(is.null(key) || remove_call(state, lookup)),
    explain = explain_call(state, lookup)
  )
}

# The result goes for all visitors.
remove_call <- function(state, lookup) {
  keys <- lookup$key$key
  if (!is.null(lookup$has_variants) || has_variants(lookup$found$value)) {
    own <- own_entries(state)$key
    keys <- union(keys, own[startsWith(own, variant_prefix(keys))])
  }
  all(vapply(keys, function(key) .Call(C_remove, memo_of(state)$handle, key), NA))
}
