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
  if (!is.null(found) && !is_stale(found)) {
    note_hit(state, memo, lookup$key)
    return(replay_entry(found[[1L]], lookup$key$key, state))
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
  how <- invocation(state, lookup, request)
  outcome <- resuming(withVisible(rlang::eval_bare(how$call, how$env)))
  end_invocation(how)
  if (!is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (outcome$visible) outcome$value else invisible(outcome$value)
}

compute_entry <- function(state, lookup, request, old) {
  key <- lookup$key$key
  storage <- storage_for(state, request)
  turn <- new_turn(storage$site, key, storage$request, old)
  on.exit(end_turn(turn))
  found <- begin_turn(turn)
  own <- NULL
  if (is.null(found)) {
    warnings <- NULL
    note <- function(warning) {
      if (is_about_resuming(warning)) invokeRestart("muffleWarning")
      if (!inherits(warning, "cachers_warning")) warnings <<- c(warnings, list(warning))
    }
    how <- invocation(state, lookup, request)
    run <- as.call(list(withCallingHandlers, as.call(list(withVisible, how$call)), warning = note))
    found <- if (is.null(turn$old)) {
      list(rlang::eval_bare(run, how$env))
    } else {
      or_stale(turn, list(rlang::eval_bare(run, how$env)))
    }
    end_invocation(how)
    if (is.null(turn$old) || !is_stale(found)) {
      own <- found[[1L]]
      own$warnings <- warnings
      parts <- mutable_parts(own$value)
      effect <- effect_of_call(state, request$memo, lookup, own$value, parts)
      if (!is.null(effect)) {
        turn$is_stored <- FALSE
        note_uncached(state, effect, lookup$key)
        return(if (own$visible) own$value else invisible(own$value))
      }
      found <- finish_turn(turn, list(storable_entry(own, state, parts)))
    }
  }
  if (is_promise(found[[1L]])) {
    promises::then(found[[1L]], function(entry) replay_entry(entry, key, state, gives_warnings = is.null(own)))
  } else if (is.null(own)) {
    replay_entry(found[[1L]], key, state)
  } else {
    if (own$visible) own$value else invisible(own$value)
  }
}

# Why a hit could not stand for this call, or `NULL`.
effect_of_call <- function(state, memo, lookup, value, parts) {
  pin_changed_fields(memo, lookup$key)
  sharing <- if (!is.null(parts) || is.environment(value)) sharing_of(value, parts, state, lookup)
  if (is.null(sharing)) .Call(C_effect_of_call, lookup$routine, lookup) else sharing
}

# What a hit could not give, or would give to all callers at once.
sharing_of <- function(value, parts, state, lookup) {
  is_same <- function(other) identical(other, value)
  if (is.environment(value) && (any(vapply(lookup$inputs, is_same, NA)) || is_same(environment(state$original)$self))) {
    list(reason = "returned", subject = "an object that it was given")
  } else if (isTRUE(parts$has_hash_table) && state$shares_values) {
    list(reason = "shared", subject = "a hash table")
  } else if (isTRUE(parts$has_connection)) {
    list(reason = "shared", subject = "a connection")
  } else if (isTRUE(parts$has_graph_part)) {
    list(reason = "graph", subject = "vertices or edges")
  }
}

# Where and how this call's result is to be stored.
storage_for <- function(state, request) {
  memo <- request$memo
  if (is.null(memo$storage)) memo$storage <- list(site = storage_site(state), request = storage_request(state))
  storage <- memo$storage
  if (request$action == "refresh" || state$is_foreign || state$is_failing) storage$site["handle"] <- list(NULL)
  if (request$action == "refresh") {
    set_failing(state, FALSE)
    storage$request$timeout <- 0
  }
  storage
}

storage_request <- function(state) {
  keep <- if (!is.null(state$keep)) function(entry) state$keep(entry$value)
  c(
    new_request(with_terms(state$ttl, owner = state$owner), 60, state$stale, keep),
    list(may_recur = TRUE, on_failure = function(error) note_failure(state, error))
  )
}

storage_site <- function(state) {
  site <- site_of(state$cache)
  write <- site$write
  site$write <- function(key, boxed, ttl) {
    if (!is.null(boxed[[1L]]$is_mutable)) boxed <- list(detached_entry(boxed[[1L]], key, state))
    # One warning has said that the cache is out of order.
    !state$is_failing && write(key, boxed, if (!state$is_foreign) ttl)
  }
  site
}
