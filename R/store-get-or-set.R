# What `get_or_set()` and `cached()` do after a miss: compute the value once, among all who share the cache.
#
# A *hit* is `list(value)`, so that any value can be told from a miss, which is `NULL`. It may also have `is_async`,
# if the value came from a promise, or `is_stale`.
#
# A *request* has the arguments `timeout`, `stale` and `keep`, and the `metadata` to be stored with the value: any of
# `ttl`, `deadline`, `stale`, `owner`, `is_async`, and the `cost` or the time when the work `started`. If `ttl` is a
# function, that is `ttl_of`. `cached()` adds:
#
#   accepts(hit)             whether an entry that another process has stored will do
#   write(value, metadata)   stores the value in its own way, and tells whether it did
#   on_failure(error)        lets the call go on when the cache fails
#   still_holds(), on_cycle()   for a pending promise: see `store-promises.R`
#   subject()                what is computed, in a message
#   may_recur, skips_claim   flags

usual_request <- list(timeout = 60, stale = 0, keep = NULL)

new_request <- function(ttl, timeout, stale, keep) {
  request <- list(timeout = timeout, stale = stale, keep = keep)
  # Checking them one by one would take longer than a hit.
  if (!identical(request, usual_request)) {
    request$timeout <- check_seconds(timeout, "timeout")
    request$stale <- check_seconds(stale, "stale")
    check_function(keep, "keep")
  }
  if (is.function(ttl)) {
    request$ttl_of <- ttl
    # Until there is a value, it only matters that there is some `ttl`.
    ttl <- 0
  }
  if (!is.null(ttl) || request$stale > 0) request$metadata <- list(ttl = check_ttl(ttl), stale = request$stale)
  request
}

# Gives a hit, whose value is a promise if `value` is one. `old` is the stale hit to fall back on.
resolve_miss <- function(handle, key, value, request, old = NULL) {
  if (request$stale > 0) old <- old %||% stale_hit(handle, key, request)
  pending <- .Call(C_find_pending, handle, key)
  if (!is.null(pending) && is_worth_joining(pending, request$timeout)) {
    return(old %||% join_pending(pending, request$on_cycle))
  }

  frame <- environment()
  outcome <- NULL
  on.exit(.Call(C_end_computing, handle, key, frame, outcome$is_stored))
  start <- .Call(C_begin_computing, handle, key, frame)
  may_have_rivals <- any(start$is_nested, start$is_shared, !is.null(start$foreign))
  theirs <- if (may_have_rivals) await_others(handle, key, value, request, old, start, frame)
  if (!is.null(theirs)) {
    return(theirs)
  }

  on_error <- function(error) fall_back(key, old, error)
  hit <- if (is.null(old)) list(value = value) else tryCatch(list(value = value), error = on_error)
  if (!is.null(start$time)) request$metadata$started <- start$time
  outcome <- store_computed(handle, key, hit, request, old)
  outcome$hit
}

# Gives the `hit` for the caller, and if others may be waiting for the value, whether it `is_stored`.
store_computed <- function(handle, key, hit, request, old) {
  if (!is.null(hit$is_stale)) {
    return(list(hit = hit))
  }
  if (is.object(hit$value) && is_promise(hit$value)) {
    # The claim does not wait for a promise, since a waiter would freeze its own event loop.
    coming <- store_when_resolved(handle, key, hit$value, request, old)
    return(list(hit = if (is.null(old)) coming else replace(old, "is_async", TRUE)))
  }
  is_stored <- store_result(handle, key, hit, request)
  # Where the others have a stale value to take, nobody is waiting to be let go.
  has_stale <- !is.null(old) || (is_stored && request$stale > 0)
  list(hit = hit, is_stored = if (!has_stale) is_stored)
}

# Gives `NULL` once the caller is to compute the value, or else the hit that it is to give.
await_others <- function(handle, key, value, request, old, start, frame) {
  if (start$is_nested) {
    # A cached function may rightly call itself with what only differs in arguments that do not count.
    if (is.null(request$may_recur)) stop_recursion(key)
  } else if (!is.null(request$skips_claim)) {
    NULL
  } else if (start$is_shared) {
    riding_out(request, .Call(C_await_claim, handle, key, frame, request, old))
  } else {
    request$may_recur <- TRUE
    under_foreign_lock(start$foreign, key, request$timeout, resolve_miss(handle, key, value, request, old))
  }
}

riding_out <- function(request, code) {
  if (is.null(request$on_failure)) code else tryCatch(code, error = request$on_failure)
}

stale_hit <- function(handle, key, request) {
  hit <- riding_out(request, .Call(C_get_stale, handle, key, request$stale))
  if (!is.null(hit) && is_accepted(hit, request)) c(hit, is_stale = TRUE)
}

is_accepted <- function(hit, request) {
  is.null(request$accepts) || request$accepts(hit)
}

fall_back <- function(key, old, error) {
  caution("stale", sprintf(
    "The old value for key %s is used, because computing a new one failed: %s", quoted(key), message_of(error)
  ), error)
  old
}

# Gives a hit with a promise of the same value. If it is rejected, that gives the stale value, if there is one.
store_when_resolved <- function(handle, key, promise, request, old) {
  force(old)
  request$metadata$is_async <- TRUE
  pending <- add_pending(handle, as.vector(key), request)
  pending$promise <- promises::then(
    promise,
    onFulfilled = function(value) {
      is_wanted <- .Call(C_settle_pending, handle, key, pending)
      pending$is_stored <- is_wanted && store_result(handle, key, list(value = value), request)
      value
    },
    onRejected = function(reason) {
      .Call(C_settle_pending, handle, key, pending)
      if (is.null(old)) stop(reason) else fall_back(key, old, reason)$value
    }
  )
  # One step later than those who wait, so that they have their own values before this caller can change its.
  list(value = promises::then(pending$promise, identity))
}

# The caller has waited for this value, and must get it whatever becomes of the write.
store_result <- function(handle, key, hit, request) {
  .Call(C_note_change, handle, key)
  # `tryCatch()` would take longer than a write to memory.
  outcome <- .Call(C_try_in, quote(write_result(handle, key, hit, request)), environment())
  if (!is.null(outcome$error)) warn_not_stored(key, outcome$error)
  !is.null(outcome$value) && outcome$value
}

write_result <- function(handle, key, hit, request) {
  if (!is.null(request$write)) {
    request$write(hit$value, request$metadata)
  } else if (is.null(request$keep) || is_kept(request$keep, hit)) {
    if (!is.null(request$ttl_of)) request$metadata$ttl <- ttl_for(request$ttl_of, hit$value)
    .Call(C_offer, handle, key, hit$value, request$metadata)
  } else {
    FALSE
  }
}

# Seconds or a date-time. A token that has run out already may well say so by a number below 0.
ttl_for <- function(ttl, value) {
  if (!is.function(ttl)) {
    return(ttl)
  }
  given <- ttl(value)
  if (inherits(given, "Date")) given <- as.POSIXct(format(given))
  number <- if (is.numeric(given) || inherits(given, c("difftime", "POSIXt"))) as.double(given)
  if (!is_plain_number(number)) {
    raise("callback", sprintf("`ttl` must give seconds, a difftime or a date-time, not %s.", describe(given)))
  }
  if (number < 0) 0 else check_ttl(given)
}

tell_of_waiting <- function(key, request) {
  if (rlang::is_interactive()) {
    subject <- if (is.null(request$subject)) paste("key", quoted(key)) else paste("this call of", request$subject())
    inform("waiting", sprintf("Waiting for another process, which is computing %s.", subject))
  }
}

is_kept <- function(keep, hit) {
  verdict <- if (is.null(keep)) TRUE else keep(hit$value)
  if (!isTRUE(verdict) && !isFALSE(verdict)) {
    raise("callback", sprintf("`keep` must give `TRUE` or `FALSE`, not %s.", describe(verdict)))
  }
  verdict
}

warn_not_stored <- function(key, error) {
  caution("not_stored", paste("The value for key", quoted(key), "was not stored.", tolerated_message(error)), error)
}
