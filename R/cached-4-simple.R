# Step 4 for plain arithmetic in a plain memory cache. Such a call needs no watching, no claim and no needs, and the
# steps for those would take longer than all the rest.

takes_simple_way <- function(memo, lookup) {
  is.logical(lookup$found) && (memo$is_simple %||% FALSE) && is.null(lookup$key$of_arguments %||% memo$filling)
}

# The first miss of a plan takes the usual steps, and decides for the later ones.
note_if_simple <- function(state, memo) {
  code <- memo$prepared$code
  memo$is_simple <- memo$is_simple %||% (!memo$interest$is_needed && all(
    memo$storage$is_plain, !memo$arguments$needs_call,
    length(code$outputs) + length(code$uses$cached_functions) == 0L, state$files, is.null(state$tags %||% state$depends)
  ))
}

# `lookup` is the shortcut's.
simple_miss <- function(state, memo, lookup, frame, caller) {
  note_miss(state, memo, lookup$key)
  request <- list(frame = frame, caller = caller, action = "call", memo = memo)
  lookup <- c(lookup, list(arguments = memo$arguments, prepared = memo$prepared, frame = frame, caller = caller))
  run <- list2env(list(state = state, lookup = lookup, request = request))
  how <- framed_invocation(state$original, state$name, lookup, request, NULL)
  started <- .Call(C_seconds_since, 0)
  outcome <- withCallingHandlers(withVisible(.External2(C_evaluate, how$call, how$env)), warning = warning_keeper(run))
  metadata <- list(owner = state$owner, cost = .Call(C_seconds_since, started))
  end_invocation(how)
  if (is.null(run$warnings) && .Call(C_store_if_plain, memo$handle, lookup, c(outcome, list(needs = NULL)), metadata)) {
    note_stored(run, started)
    return(if (outcome$visible) outcome$value else invisible(outcome$value))
  }
  progress <- list(how = how, started = started, warnings = run$warnings)
  finish_simple_miss(new_miss(state, lookup, request), outcome, progress)
}

# There is more to say about the call or its value, so the usual steps take over.
finish_simple_miss <- function(miss, outcome, progress) {
  on.exit(end_miss(miss))
  hit <- resolve_miss(miss$storage$handle, miss$lookup$key$key, request = miss$store_request, value = {
    enter_miss(miss)
    list2env(progress, miss)
    finish_miss(miss, outcome)
  })
  result_of_miss(miss, hit)
}
