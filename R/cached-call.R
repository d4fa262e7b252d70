# One call of a cached function, from where the shortcut in Rust stops. The files of the steps are numbered.

# The functions of `cache_of()` call this by name, also when they have been saved.
call_cached <- function(state, action) {
  rlang::eval_bare(inline(finish_call, state, NULL, action), parent.frame())
}

# Goes on from where the shortcut in Rust has stopped. It is called from the wrapper's frame.
finish_call <- function(state, lookup, action = "call") {
  frame <- parent.frame()
  report <- NULL
  if (is.null(lookup)) {
    state <- state_at(state, parent.env(frame))
    if (is_turned_off(action)) {
      return(call_plain(state, list(frame = frame, caller = parent.frame(2L), call = sys.call(sys.parent()))))
    }
    report <- start_report(state, frame, environment(), action)
    lookup <- shortcut_from(state, frame, action)
  }
  if (length(lookup) == 1L) {
    return(lookup$value)
  }
  memo <- memo_of(state)
  if (takes_simple_way(memo, lookup)) {
    return(simple_miss(state, memo, lookup, frame, parent.frame(2L)))
  }
  request <- list(frame = frame, caller = parent.frame(2L), action = action, memo = memo, report = report)
  lookup <- look_up(state, lookup, request)
  if (!is_real_call(action)) {
    return(control(state, action, lookup))
  }
  found <- look_for_hit(state, lookup, request)
  lookup <- found$lookup
  hit <- found$hit
  if (is_fresh(hit)) {
    note_hit(state, memo, lookup$key)
    return(shared_result(hit, state, lookup))
  }
  note_miss(state, memo, lookup$key)
  if (lookup$arguments$needs_call) request$call <- sys.call(sys.parent())
  if (is.null(lookup$key)) {
    return(call_uncached(state, lookup, request))
  }

  miss <- new_miss(state, lookup, request)
  note_if_simple(state, memo)
  on.exit(end_miss(miss), add = TRUE, after = FALSE)
  run <- miss_runner()
  hit <- run(miss, memo$handle, hit)
  result_of_miss(miss, hit)
}

# Gives `list(lookup, hit)`, since a miss may show that the key has to be made again.
look_for_hit <- function(state, lookup, request) {
  hit <- hit_for(state, lookup, request)
  if (needs_new_key(request$memo, lookup, hit)) {
    request$frame$.cached_connections <- NULL
    lookup <- look_up(state, NULL, request)
    hit <- hit_for(state, lookup, request)
  }
  if (!is.null(request$report)) report_look_up(request, state, lookup, hit)
  list(lookup = lookup, hit = hit)
}

is_turned_off <- function(action) {
  is_real_call(action) && !is_enabled()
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

# There is no key for a call that is not cached.
control <- function(state, action, lookup) {
  if (!is.null(lookup$error)) stop(lookup$error)
  key <- lookup$key$key
  switch(action,
    exists = is_enabled() && !is.null(key) && has_entry(state, lookup),
    remove = invisible(remove_call(state, lookup)),
    explain = explain_call(state, lookup)
  )
}

# The result goes for all visitors.
remove_call <- function(state, lookup) {
  if (!is.list(lookup$found) && is.null(lookup$first)) check_required(state, lookup)
  keys <- lookup$key$key
  is.null(keys) || removing(state, keys, {
    if (!is.null(lookup$first) || length(varying_facts(lookup$found$value)) > 0L) {
      own <- own_entries(state)$key
      keys <- union(keys, own[startsWith(own, variant_prefix(keys))])
    }
    all(vapply(keys, function(key) .Call(C_remove, memo_of(state)$handle, key), NA))
  })
}

# A function that asks whether it was given an argument may do without it.
check_required <- function(state, lookup) {
  is_absent <- .External2(C_evaluate, lookup$arguments$absences, lookup$frame)
  has_no_default <- vapply(formals_of(state$original), rlang::is_missing, NA)
  absent <- setdiff(names(which(is_absent & has_no_default)), state$ignore)
  if (length(absent) > 0L && (!lookup$arguments$sees_presence || all(is_absent[names(is_absent) != "..."]))) {
    raise("argument", sprintf(
      "`remove()` needs %s, to know which call you mean. To remove all results, call `reset()`.",
      argument_label(absent[[1L]])
    ))
  }
}
