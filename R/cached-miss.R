# A call of a cached function that has a key and no entry. A *miss* is an environment with how far it has come.

new_miss <- function(state, lookup, request) {
  storage <- storage_for(state, request)
  miss <- environment()
  miss$depth <- session$depth
  miss$store_request <- c(storage$request, list(
    accepts = function(hit) is_usable(hit$value, state, lookup),
    write = function(entry, metadata) {
      miss$is_stored || (is.null(miss$problem) && write_entry(entry, metadata, miss))
    },
    still_holds = function() is.null(miss$entry$needs) || is_usable(miss$entry, state, lookup),
    on_cycle = function() uncached_entry(state, lookup, request)
  ))
  miss
}

# Gives the call of the plain function, to be evaluated at once in `miss$how$env`.
begin_miss <- function(miss) {
  state <- miss$state
  lookup <- miss$lookup
  session$depth <- miss$depth + 1
  miss$event_count <- length(session$events)
  miss$file_count <- session$file_count
  # The call may use what an earlier one has filled in, and then needs all that that one did.
  if (!is.null(miss$request$memo$filling$needs)) pass_on_needs(miss$request$memo$filling, state, lookup$key)
  interest <- miss$request$memo$interest
  if ((!is.null(interest) || !is.null(lookup$key$of_arguments)) && !miss$storage$ignores_files) {
    miss$watch <- watch_for(state, interest_of_call(interest, lookup$key))
    if (!is.null(miss$watch)) {
      literals <- literals_of(lookup$key[c("code", "of_arguments")], lookup$before$values)
      start_watching(miss$watch$interest, literals, tracking_of(state, lookup$key))
    }
  }
  note <- function(warning) {
    if (is_about_resuming(warning)) invokeRestart("muffleWarning")
    if (!inherits(warning, "cachers_warning")) miss$warnings <- c(miss$warnings, list(storable_condition(warning)))
  }
  how <- miss$how <- invocation(state, lookup, miss$request, if (is.null(miss$watch)) state$original else miss$watch$f)
  call <- as.call(list(withCallingHandlers, as.call(list(withVisible, how$call)), warning = note))
  miss$observer <- new_observer(state, lookup$frame)
  if (is.null(miss$observer)) {
    return(call)
  }
  start_observing(miss$observer, sys.nframe() - 1L)
  observed_call(miss$observer, call)
}

# Gives the entry, or a promise of it.
finish_miss <- function(miss, outcome) {
  storage <- miss$storage
  if (!is.null(miss$observer)) stop_observing(miss$observer)
  end_invocation(miss$how)
  entry <- c(outcome, no_needs)
  if (!is.null(miss$warnings)) entry$warnings <- miss$warnings
  if (!is.null(miss$watch)) {
    if (miss$watch$interest$guesses) note_placeholders(.Call(C_file_rows_since, miss$file_count))
    stop_watching(miss$watch)
  }
  entry <- with_needs(entry, miss)
  miss$is_stored <- storage$is_plain && is.null(entry$needs) && is.null(miss$problem) &&
    .Call(C_store_if_plain, storage$handle, miss$lookup, entry, storage$request$metadata)
  miss$entry <- entry
  if (miss$is_stored) entry else checked_entry(entry, miss)
}

with_needs <- function(entry, miss) {
  has_events <- length(session$events) > miss$event_count || session$file_count > miss$file_count
  if (has_events || miss$storage$ignores_files) {
    outer <- outer_call(miss$state, miss, sys.nframe() - 1L)
    rows <- .Call(C_file_rows_since, miss$file_count)
    entry["needs"] <- list(needs_of(events_since(miss$event_count), rows, miss$state, outer))
  }
  if (!is.null(miss$lookup$frame$.cached_connections)) settle_connections(miss)
  if (isNamespaceLoaded("shiny")) with_session_needs(entry, miss) else entry
}

# A call that has loaded Shiny may have asked it for a session.
with_session_needs <- function(entry, miss) {
  facts <- if (is.null(miss$observer)) no_session_facts else miss$observer$facts
  if (length(facts) > 0L) entry$needs$session <- facts
  miss$problem <- miss$problem %||% miss$observer$problem
  entry
}

settle_connections <- function(miss) {
  changes <- connection_changes(miss$lookup$frame)
  miss$has_made_tables <- "tables" %in% changes
  if ("settings" %in% changes) miss$problem <- list(reason = "changed", subject = "the settings of a connection")
}

# Finds out whether there is a `problem` with storing it.
checked_entry <- function(entry, miss) {
  if (miss$storage$expires) add_deadline(own_deadline(miss$state, miss$storage))
  parts <- mutable_parts(entry$value)
  miss$problem <- pin_changes(miss$request$memo, miss$lookup$key, entry$needs) %||%
    effect_of_call(miss$state, miss$lookup, entry$value, parts) %||% entry$needs$problem %||% miss$problem
  if (is.null(miss$problem) && is_promise(entry$value)) {
    return(promises::then(promised_entry(entry), function(entry) settled_entry(entry, miss)))
  }
  if (!is.null(parts)) entry$is_mutable <- TRUE
  entry
}

# Callbacks may have read more of the session. Until it is stored, an entry with environments is its caller's own.
settled_entry <- function(entry, miss) {
  if (!is.null(miss$observer)) entry <- with_session_needs(entry, miss)
  if (!is.null(miss$problem)) note_uncached(miss$state, miss$problem, miss$lookup$key)
  is_plain <- is.null(miss$problem) && !isTRUE(.Call(C_contents_of, entry$value)$has_environment)
  if (!is_plain || length(ignored_secrets(ignored_arguments(miss))) > 0L) entry$is_private <- TRUE
  entry
}

# What the caller is to have, given the hit from `resolve_miss()`.
result_of_miss <- function(miss, hit) {
  entry <- miss$entry
  if (is.null(entry) && is_promise(hit$value)) {
    return(promises::then(hit$value, function(entry) joined_result(entry, miss)))
  }
  if (is.null(entry) || !is.null(hit$is_stale)) {
    return(shared_result(hit, miss$state, miss$lookup))
  }
  if (!is.null(miss$problem)) note_uncached(miss$state, miss$problem, miss$lookup$key)
  if (!is.null(miss$state$ignore)) report_unmatched(miss$state, miss$lookup)
  value <- if (is.object(hit$value)) {
    promises::then(hit$value, function(entry) replay_entry(entry, miss$state, miss$lookup, FALSE))
  } else {
    entry$value
  }
  if (entry$visible) value else invisible(value)
}

# Only once another caller's promise has settled does it show whether its result is good for this one.
joined_result <- function(entry, miss) {
  is_shared <- is.null(entry$is_private) && is.null(next_variant(entry, miss$state, miss$lookup)) &&
    can_rebind(entry$needs$surroundings, miss$state, miss$lookup)
  if (is_shared) {
    return(shared_result(list(value = entry), miss$state, miss$lookup))
  }
  how <- invocation(miss$state, miss$lookup, miss$request, miss$state$original)
  on.exit(end_invocation(how))
  rlang::eval_bare(how$call, how$env)
}

end_miss <- function(miss) {
  if (!is.null(miss$observer)) stop_observing(miss$observer)
  if (!is.null(miss$watch)) stop_watching(miss$watch)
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

no_needs <- list(needs = NULL)

# `NULL` if the call has nothing to do with files.
watch_for <- function(state, interest) {
  if (!is.null(interest)) {
    name <- name_if_package_function(state)
    watcher <- if (!is.null(name) && are_file_functions(name)) watcher_for(state$original, name, is_direct = TRUE)
    c(new_watch(interest), f = watcher %||% state$original)
  }
}

# What `needs_of()` has to know of the call.
outer_call <- function(state, miss, frame) {
  list(
    tracking = tracking_of(state, miss$lookup$key), scopes = scopes_of(miss$lookup$key), frame = frame,
    ignore = state$ignore,
    arguments = if (!is.null(miss$how$is_framed)) miss$how$env, folder = miss$watch$folder %||% getwd() %||% ""
  )
}

# A result that another call has computed.
shared_result <- function(hit, state, lookup) {
  if (session$depth > 0) pass_on_needs(hit$value, state, lookup$key)
  if (!is.null(hit$value$needs$session)) read_session_again(hit$value$needs$session)
  replay_entry(hit$value, state, lookup)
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
  } else if (isTRUE(parts$has_graph_part)) {
    list(reason = "graph", subject = "vertices or edges")
  }
}
