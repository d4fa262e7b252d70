# A call of a cached function that has a key and no entry.

# Each function between here and the plain one would cost a recursive function depth.
compute_entry <- function(state, lookup, request, old) {
  storage <- storage_for(state, request)
  storage$request$accepts <- function(found) is_usable(found, state, lookup)
  if (session$pending_count > 0L) storage$request$on_cycle <- function() uncached_entry(state, lookup, request)
  turn <- new_turn(storage$site, lookup$key$key, storage$request, old)
  watch <- NULL
  on.exit(end_miss(turn, watch))
  found <- begin_turn(turn)
  if (!is.null(found)) {
    return(shared_result(found, state, lookup))
  }
  event_count <- length(session$events)
  file_count <- session$file_count
  watch <- watch_for(state, lookup, request$memo)
  if (!is.null(watch)) start_watching(watch$interest, lookup)
  warnings <- list()
  note <- function(warning) {
    if (is_about_resuming(warning)) invokeRestart("muffleWarning")
    if (!inherits(warning, "cachers_warning")) warnings[[length(warnings) + 1L]] <<- storable_condition(warning)
  }
  how <- invocation(state, lookup, request, if (is.null(watch)) state$original else watch$f)
  run <- as.call(list(withCallingHandlers, as.call(list(withVisible, how$call)), warning = note))
  found <- if (is.null(turn$old)) {
    list(rlang::eval_bare(run, how$env))
  } else {
    or_stale(turn, list(rlang::eval_bare(run, how$env)))
  }
  end_invocation(how)
  if (!is.null(turn$old) && is_stale(found)) {
    return(shared_result(found, state, lookup))
  }
  entry <- c(found[[1L]], no_needs)
  if (length(warnings) > 0L) entry$warnings <- warnings
  finish_miss(entry, state, list(
    lookup = lookup, memo = request$memo, turn = turn, storage = storage, watch = watch, how = how,
    event_count = event_count, file_count = file_count
  ))
}

# For an asynchronous call from inside itself, as a retry is whose count is ignored.
uncached_entry <- function(state, lookup, request) {
  how <- invocation(state, lookup, request, state$original)
  entry <- withVisible(rlang::eval_bare(how$call, how$env))
  end_invocation(how)
  if (is_promise(entry$value)) promised_entry(entry) else entry
}

# `miss` has what `compute_entry()` has worked out.
finish_miss <- function(entry, state, miss) {
  if (!is.null(miss$watch)) entry <- after_watching(entry, miss$watch)
  if (length(session$events) > miss$event_count || session$file_count > miss$file_count || isFALSE(state$files)) {
    outer <- outer_call(state, miss, sys.nframe())
    rows <- .Call(C_file_rows_since, miss$file_count)
    entry["needs"] <- list(needs_of(events_since(miss$event_count), rows, state, outer))
  }
  store <- miss$storage$plain_store
  is_stored <- !is.null(store) && is.null(entry$needs) &&
    .Call(C_store_if_plain, store, miss$lookup, entry, miss$storage$request$ttl)
  value <- if (is_stored) entry$value else store_entry(entry, state, miss)
  if (entry$visible) value else invisible(value)
}

no_needs <- list(needs = NULL)

# `NULL` if the call has nothing to do with files.
watch_for <- function(state, lookup, memo) {
  if ((is.null(memo$interest) && is.null(lookup$key$given)) || isFALSE(state$files)) {
    return(NULL)
  }
  interest <- interest_of_call(memo$interest, lookup$key)
  if (!is.null(interest)) {
    name <- name_of_packages(state)
    watcher <- if (!is.null(name) && are_file_functions(name)) watcher_for(state$original, name)
    c(new_watch(interest), f = watcher %||% state$original)
  }
}

after_watching <- function(entry, watch) {
  had_watchers <- length(session$layers) > watch$layer_count
  stop_watching(watch)
  # In a call around this one, they are still at work.
  if (had_watchers && watch$layer_count == 0L) entry["value"] <- list(without_watchers(entry$value))
  entry
}

end_miss <- function(turn, watch) {
  if (!is.null(watch)) stop_watching(watch)
  end_turn(turn)
  if (length(session$events) + session$file_count > 0 && length(session$in_progress) == 0L) forget_events()
}

# What `needs_of()` has to know of the call.
outer_call <- function(state, miss, frame) {
  list(
    scopes = scopes_of(miss$lookup$key), frame = frame, ignore = state$ignore,
    arguments = if (!is.null(miss$how$is_framed)) miss$how$env, folder = miss$watch$folder %||% getwd() %||% ""
  )
}

# Gives what the caller is to have.
store_entry <- function(entry, state, miss) {
  lookup <- miss$lookup
  turn <- miss$turn
  if (miss$storage$expires) add_deadline(own_deadline(state, miss$storage))
  parts <- mutable_parts(entry$value)
  problem <- effect_of_call(state, miss$memo, lookup, entry$value, parts)
  if (!is.null(entry$needs)) {
    problem <- problem %||% entry$needs$problem
    turn$request <- with_needs(turn$request, entry, state, lookup)
  }
  if (!is.null(problem)) {
    turn$is_stored <- FALSE
    note_uncached(state, problem, lookup$key)
  } else if (is_promise(entry$value)) {
    promised <- finish_turn(turn, list(promised_entry(entry)))[[1L]]
    return(promises::then(promised, function(entry) replay_entry(entry, turn$key, state, gives_warnings = FALSE)))
  } else {
    if (!is.null(parts)) entry$is_mutable <- TRUE
    finish_turn(turn, list(entry))
  }
  entry$value
}

with_needs <- function(request, entry, state, lookup) {
  deadline <- entry$needs$deadline
  if (!is.null(deadline)) request$ttl <- with_terms(request$ttl, deadline = min(deadline, request$ttl$deadline))
  request$still_holds <- function() is_usable(list(entry), state, lookup)
  request
}

# The result of another process, a promise of this one, or a stale result.
shared_result <- function(found, state, lookup) {
  key <- lookup$key$key
  if (is_promise(found[[1L]])) {
    return(promises::then(found[[1L]], function(entry) replay_entry(entry, key, state)))
  }
  if (length(session$in_progress) > 0L) pass_on_needs(found[[1L]], state, lookup$key)
  replay_entry(found[[1L]], key, state)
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
  } else if (!is.null(state$unpack)) {
    NULL
  } else if (isTRUE(parts$has_connection)) {
    list(reason = "shared", subject = "a connection")
  } else if (isTRUE(parts$has_graph_part)) {
    list(reason = "graph", subject = "vertices or edges")
  }
}
