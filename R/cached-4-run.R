# Step 4: running a call that has a key and no entry. A *miss* is an environment with how far it has come.

new_miss <- function(state, lookup, request) {
  storage <- storage_for(state, request)
  miss <- environment()
  miss$f <- state$original
  miss$has_needs <- FALSE
  miss$depth <- session$depth
  if (!is.null(request$report)) request$report$miss <- miss
  miss$store_request <- c(storage$request, list(
    accepts = function(hit) is_valid(hit$value, state, lookup),
    write = function(entry, metadata) {
      is_stored <- miss$is_stored || (is.null(miss$problem) && write_entry(entry, metadata, miss))
      if (is_stored) note_stored(miss, miss$started + miss$cost)
      if (!is.null(miss$is_in_background) && !is.null(miss$problem)) note_uncached(state, miss$problem, lookup$key)
      is_stored
    },
    still_holds = function() {
      !is_overtaken(miss, NULL) && (is.null(miss$entry$needs) || is_valid(miss$entry, state, lookup))
    },
    on_cycle = function() uncached_entry(state, lookup, request)
  ))
  miss
}

# Gives the hit from `resolve_miss()`. Each function between here and the plain one costs a recursive function depth.
run_miss <- function(miss, handle, old) {
  resolve_miss(handle, miss$lookup$key$key, request = miss$store_request, old = old, value = {
    call <- begin_miss(miss)
    outcome <- withCallingHandlers(
      withVisible(.External2(C_evaluate, call, miss$how$env)), warning = warning_keeper(miss)
    )
    finish_miss(miss, outcome)
  })
}

# Before R 4.4, each running piece of byte code takes 12 kB of C stack, or ten times what interpreted code does.
miss_runner <- function() {
  if (session$depth > 1 && getRversion() < "4.4") interpreted_run() else run_miss
}

# `run_miss()`, with no byte code between it and the plain function. R would compile copies that are used twice.
interpreted_run <- function() {
  scope <- new.env(parent = environment(run_miss))
  copy <- function(f, env = environment(f)) as.function(c(formals(f), body(f)), env)
  scope$resolve_miss <- copy(resolve_miss)
  scope$withCallingHandlers <- copy(withCallingHandlers)
  scope$withVisible <- copy(withVisible)
  copy(run_miss, scope)
}

# Gives the call of the plain function, to be evaluated at once in `miss$how$env`.
begin_miss <- function(miss) {
  enter_miss(miss)
  miss$frame_number <- sys.nframe()
  # The call may use what an earlier one has filled in, and then needs all that the earlier one did.
  filling <- miss$request$memo$filling
  if (!is.null(filling$needs)) for_each_fact(filling, "inherit", miss$state, miss$lookup)
  start_watching(miss)
  for (start in session$steps$start) start(miss)
  miss$how <- invocation(miss$state, miss$lookup, miss$request, miss$f)
  if (!is.null(miss$watch)) place_watchers(miss$watch)
  miss$started <- .Call(C_seconds_since, 0)
  if (is.null(miss$wrap_call)) miss$how$call else miss$wrap_call(miss$how$call)
}

enter_miss <- function(miss) {
  note_start(miss)
  session$depth <- miss$depth + 1
  miss$event_count <- length(session$events)
  miss$file_count <- session$file_count
}

# A handler that adds to `miss$warnings`.
warning_keeper <- function(miss) {
  function(warning) {
    if (is_about_resuming(warning)) invokeRestart("muffleWarning")
    if (!inherits(warning, "cachers_warning")) append_to(miss, "warnings", storable_condition(warning))
  }
}

# Gives the entry, or a promise of it.
finish_miss <- function(miss, outcome) {
  miss$cost <- .Call(C_seconds_since, miss$started)
  storage <- miss$storage
  miss$value <- outcome$value
  if (!is.null(miss$watch)) finish_watching(miss$watch)
  stop_kinds(miss, TRUE)
  end_invocation(miss$how)
  entry <- c(outcome, list(needs = NULL))
  if (!is.null(miss$warnings)) entry$warnings <- miss$warnings
  has_events <- length(session$events) > miss$event_count | session$file_count > miss$file_count
  if (miss$has_needs || has_events) entry <- with_needs(entry, miss)
  if (!is.null(miss$lookup$frame$.cached_connections)) settle_connections(miss)
  is_plain <- storage$is_plain && is.null(entry$needs %||% miss$problem) && session$last_throw_out < miss$began
  metadata <- c(storage$request$metadata, list(cost = miss$cost))
  miss$is_stored <- is_plain && .Call(C_store_if_plain, storage$handle, miss$lookup, entry, metadata)
  miss$entry <- entry
  if (miss$is_stored) entry else checked_entry(entry, miss)
}

stop_kinds <- function(miss, has_returned) {
  for (stop_kind in session$steps$stop) stop_kind(miss, has_returned)
  if (!is.null(miss$watch)) stop_watching(miss$watch)
  miss$has_stopped <- TRUE
}

settle_connections <- function(miss) {
  changes <- connection_changes(miss$lookup$frame)
  miss$has_made_tables <- "tables" %in% changes
  if ("settings" %in% changes) miss$problem <- list(reason = "changed", subject = "the settings of a connection")
}

# Sets `miss$problem` if a hit could not stand for this call.
checked_entry <- function(entry, miss) {
  if (miss$storage$expires) add_deadline(own_deadline(fixed_ttl(miss$state), miss$storage))
  parts <- mutable_parts(entry$value)
  miss$problem <- pin_changes(miss, entry$needs) %||%
    effect_of_call(miss$state, miss$lookup, entry$value, parts) %||% miss$problem
  if (is.null(miss$problem) && is_promise(entry$value)) {
    return(when_resolved(promised_entry(entry), function(entry) settled_entry(entry, miss)))
  }
  if (!is.null(parts)) entry$is_mutable <- TRUE
  entry
}

# Callbacks may have read more of the session. Until it is stored, an entry with environments is its caller's own.
settled_entry <- function(entry, miss) {
  miss$cost <- .Call(C_seconds_since, miss$started)
  entry <- with_needs(entry, miss, names(Filter(function(kind) isTRUE(kind$is_late), session$kinds)))
  is_plain <- is.null(miss$problem) && !.Call(C_has_environment, entry$value)
  if (!is_plain || length(ignored_secrets(ignored_arguments(miss))) > 0L) entry$is_private <- TRUE
  entry
}

# What the caller is to have, given the hit from `resolve_miss()`.
result_of_miss <- function(miss, hit) {
  entry <- miss$entry
  if (is.null(entry) || !is.null(hit$is_stale)) {
    return(others_result(miss, hit))
  }
  if (is.function(miss$state$ttl) && is.null(miss$ttl)) hand_on_ttl(miss$state, miss$value)
  if (!is.null(miss$problem)) note_uncached(miss$state, miss$problem, miss$lookup$key)
  if (!is.null(miss$state$ignore)) report_unmatched(miss$state, miss$lookup)
  value <- if (is.object(hit$value)) {
    when_resolved(hit$value, function(entry) {
      if (!is.null(miss$problem)) note_uncached(miss$state, miss$problem, miss$lookup$key)
      replay_entry(entry, miss$state, c(miss$lookup, is_own_result = TRUE))
    })
  } else {
    entry$value
  }
  if (entry$visible) value else invisible(value)
}

# Another call has computed it, now or earlier.
others_result <- function(miss, hit) {
  miss$is_in_background <- hit$is_stale
  miss$shared <- if (is.null(hit$is_stale)) "another's" else "stale"
  if (is.null(miss$entry) && is_promise(hit$value)) {
    when_resolved(hit$value, function(entry) joined_result(entry, miss))
  } else {
    shared_result(hit, miss$state, miss$lookup)
  }
}

# Only once another caller's promise has settled does it show whether its result is good for this one.
joined_result <- function(entry, miss) {
  if (is.null(entry$is_private) && is_valid(entry, miss$state, miss$lookup)) {
    return(shared_result(list(value = entry), miss$state, miss$lookup))
  }
  how <- invocation(miss$state, miss$lookup, miss$request, miss$state$original)
  on.exit(end_invocation(how))
  rlang::eval_bare(how$call, how$env)
}

end_miss <- function(miss) {
  if (is.null(miss$has_stopped)) stop_kinds(miss, FALSE)
  session$depth <- miss$depth
  if (miss$depth == 0 && length(session$events) + session$file_count > 0) forget_events()
}

# For an asynchronous call from inside itself, as a retry is whose count is ignored.
uncached_entry <- function(state, lookup, request) {
  how <- invocation(state, lookup, request, state$original)
  entry <- withVisible(rlang::eval_bare(how$call, how$env))
  end_invocation(how)
  if (is_promise(entry$value)) promised_entry(entry) else entry
}

# Why a hit could not stand for this call, or `NULL`.
effect_of_call <- function(state, lookup, value, parts) {
  sharing <- if (!is.null(parts) || is.environment(value)) sharing_of(value, parts, state, lookup)
  if (is.null(sharing)) .Call(C_effect_of_call, lookup$prepared, lookup) else sharing
}

# What a hit could not give, or would give to all callers at once.
sharing_of <- function(value, parts, state, lookup) {
  is_same <- function(other) identical(other, value)
  if (is.environment(value) && (any(vapply(lookup$inputs, is_same, NA)) || is_same(environment(state$original)$self))) {
    list(reason = "returned", subject = "an object that it was given")
  } else if (isTRUE(parts$has_hash_table) && state$shares_values) {
    list(reason = "shared", subject = "a hash table")
  } else if (!is.null(state$unpack)) {
    NULL
  } else if (isTRUE(parts$has_connection)) {
    list(reason = "shared", subject = "a connection")
  } else {
    refusal_of(parts$tied)
  }
}

call_uncached <- function(state, lookup, request) {
  # If the function fails with its argument, the error says enough.
  if (is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (session$depth > 0 && !is.null(state$tags)) note_unseen_calls(state)
  how <- invocation(state, lookup, request, state$original)
  outcome <- resuming(withVisible(rlang::eval_bare(how$call, how$env)))
  end_invocation(how)
  if (!is.null(state$ttl)) hand_on_ttl(state, outcome$value)
  if (!is.null(lookup$error)) note_uncached(state, lookup$problem)
  if (outcome$visible) outcome$value else invisible(outcome$value)
}

# While caching is turned off. No argument is evaluated that the function would not evaluate.
call_plain <- function(state, request) {
  add_event(list(kind = "unseen", problem = list(reason = "disabled", subject = "a call inside it")))
  memo <- memo_of(state)
  arguments <- memo$plain_arguments <- memo$plain_arguments %||% argument_plan(state)
  arguments$by_value <- Filter(function(name) !are_lazy(name, request$frame), arguments$by_value)
  how <- invocation(state, list(arguments = arguments), request, state$original)
  on.exit(end_invocation(how))
  rlang::eval_bare(how$call, how$env)
}

# For an entry whose value is a promise.
promised_entry <- function(entry) {
  when_resolved(entry$value, function(value) {
    entry["value"] <- list(value)
    entry$is_async <- TRUE
    if (!is.null(mutable_parts(value))) entry$is_mutable <- TRUE
    entry
  })
}
