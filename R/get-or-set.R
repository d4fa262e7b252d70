# Computing a value once, among all the processes that share a store.
#
# A *site* is where that happens: `list(handle, place, write, timer)`. The handle is that of the store which
# has the claims, or `NULL`. `write(key, boxed, ttl)` tells whether that store took the value. There is a
# `timer` if the site wants to know what values cost, and a `stale_source` if it can only read that store.
# `read(key)` gives what a hit would, and a change to one of the `stores` outdates a pending promise.

first_pause <- 0.002
longest_pause <- 0.05

# For the caches that 0.1.0 saved.
store_get_or_set <- function(handle, place, key, value, ttl, timeout) {
  request <- new_request(ttl, timeout, 0, NULL)
  as_result(.Call(C_get, handle, key) %||% compute_once(store_site(handle, place), key, value, request))
}

usual_request <- list(ttl = NULL, timeout = 60, stale = 0, keep = NULL)

new_request <- function(ttl, timeout, stale, keep) {
  request <- list(ttl = NULL, timeout = timeout, stale = stale, keep = keep)
  # Checking them one by one would take longer than a hit.
  if (!identical(request, usual_request)) {
    request$timeout <- check_seconds(timeout, "timeout")
    request$stale <- check_seconds(stale, "stale")
    check_function(keep, "keep")
  }
  if (!is.null(ttl)) request$ttl <- check_ttl(ttl)
  if (request$stale > 0) request$ttl <- with_terms(request$ttl, stale = request$stale)
  request
}

store_site <- function(handle, place) {
  write <- function(key, boxed, ttl) .Call(C_set, handle, key, boxed[[1L]], ttl)
  list(
    handle = handle, place = place, write = write, timer = if (learns_costs(handle)) handle, stores = list(handle),
    read = function(key) .Call(C_peek, handle, key, 0)
  )
}

# The site of a cache of any kind.
site_of <- function(cache) {
  frame <- frame_of(cache)
  if (!is.null(frame$stack)) {
    return(layered_site(frame$stack))
  }
  if (!is.null(frame$handle)) {
    return(store_site(frame$handle, frame$place))
  }
  store <- deciding_store(cache)
  site <- if (is.null(store)) list(place = frame %||% cache) else store_site(store$handle, store$place)
  if (is.null(store)) site$stale_source <- lowest_store(cache)$handle
  site$write <- function(key, boxed, ttl) layer_set(cache, key, boxed[[1L]], ttl)
  site$read <- function(key) layer_lookup(cache, key)
  site
}

learns_costs <- function(handle) {
  .Call(C_learns_costs, handle)
}

# Gives the value in a list. `cached()` takes the same steps itself, since each call between a
# recursive function and itself costs it depth.
compute_once <- function(site, key, value, request) {
  turn <- new_turn(site, key, request)
  on.exit(end_turn(turn))
  found <- begin_turn(turn)
  if (!is.null(found)) {
    return(found)
  }
  found <- if (is.null(turn$old)) list(value) else or_stale(turn, list(value))
  finish_turn(turn, found)
}

# One caller's try at one key. `old` is the stale value that it may fall back on.
new_turn <- function(site, key, request, old = NULL) {
  if (is.null(old) && request$stale > 0) old <- stale_value(site, key, request)
  if (!is.null(site$timer)) request$started <- .Call(C_work_time, 0)
  turn <- environment()
  # Only a store that others share has a place that is not an environment.
  turn$is_shared <- !is.null(site$handle) && !is.environment(site$place)
  turn
}

# Gives the value in a list, or `NULL` if the caller is to compute it.
begin_turn <- function(turn) {
  site <- turn$site
  pending <- if (session$pending_count > 0L) find_pending(site$place, turn$key, turn$request$timeout)
  if (!is.null(pending)) {
    return(turn$old %||% join_pending(pending, turn$request$on_cycle))
  }
  # A fork inherits these marks, which is right: it runs inside the computation too.
  mark <- list(site$place, as.vector(turn$key))
  if (length(session$in_progress) > 0L && any(vapply(session$in_progress, identical, NA, mark))) {
    # A cached function may rightly call itself with what only differs in arguments that do not count.
    if (isTRUE(turn$request$may_recur)) {
      return(NULL)
    }
    stop_recursion(turn$key)
  }
  turn$outer <- session$in_progress
  session$in_progress <- c(turn$outer, list(mark))
  if (turn$is_shared) riding_out(turn$request, await_turn(site$handle, turn$key, turn$request, turn$old))
}

# Stores what was computed, and gives what the caller is to have.
finish_turn <- function(turn, boxed) {
  if (!is.null(turn$old) && is_stale(boxed)) {
    return(boxed)
  }
  # The claim does not wait for a promise, since a waiter would freeze its own event loop.
  if (is_promise(boxed[[1L]])) {
    return(store_when_resolved(turn$site, turn$key, boxed[[1L]], turn$request, turn$old))
  }
  is_stored <- store_result(turn$site, turn$key, boxed, turn$request)
  # Where the others have a stale value to take, nobody is waiting to be let go.
  if (is.null(turn$old) && !(is_stored && turn$request$stale > 0)) turn$is_stored <- is_stored
  boxed
}

end_turn <- function(turn) {
  if (!is.null(turn$outer)) {
    session$in_progress <- turn$outer
    if (turn$is_shared) .Call(C_release, turn$site$handle, turn$key, turn$is_stored)
  }
}

# Gives another process's result, or a stale value while one is at work, or `NULL` when it is our turn to compute.
await_turn <- function(handle, key, request, old) {
  started <- proc.time()[["elapsed"]]
  pause <- first_pause
  repeat {
    is_ours <- .Call(C_claim, handle, key)
    # Looked for after claiming, since the last holder may have finished just before.
    found <- if (is_ours) .Call(C_peek, handle, key, 0) else old %||% .Call(C_peek, handle, key, request$stale)
    found <- accepted(found, request)
    left <- request$timeout - abs(proc.time()[["elapsed"]] - started)
    if (is_ours || !is.null(found) || left <= 0) {
      return(found)
    }
    wait_for_others(min(pause, left))
    pause <- min(pause * 2, longest_pause)
  }
}

# The time does not count in the cost of any value, not even of one that needs this one.
wait_for_others <- function(seconds) {
  started <- .Call(C_work_time, 0)
  Sys.sleep(seconds)
  .Call(C_note_wait, .Call(C_work_time, started))
}

# `cached()` goes on without a cache that fails, and says so through `on_failure`.
riding_out <- function(request, code) {
  if (is.null(request$on_failure)) code else tryCatch(code, error = request$on_failure)
}

stale_value <- function(site, key, request) {
  source <- site$handle %||% site$stale_source
  if (!is.null(source)) {
    as_stale(accepted(riding_out(request, .Call(C_peek, source, key, request$stale)), request))
  }
}

# An entry of `cached()` may be there and still be of no use.
accepted <- function(found, request) {
  if (is.null(found) || is.null(request$accepts) || request$accepts(found)) found
}

as_stale <- function(boxed) {
  if (!is.null(boxed)) structure(boxed, is_stale = TRUE)
}

is_stale <- function(boxed) {
  !is.null(attr(boxed, "is_stale"))
}

or_stale <- function(turn, code) {
  tryCatch(code, error = function(error) fall_back(turn$key, turn$old, error))
}

fall_back <- function(key, old, error) {
  caution("stale", sprintf(
    "The old value for key %s is used, because computing a new one failed: %s", quoted(key), message_of(error)
  ), error)
  old
}

store_result <- function(site, key, boxed, request) {
  if (session$pending_count > 0L) supersede_at(site$place, key)
  ttl <- request$ttl
  if (!is.null(request$started)) ttl <- with_terms(ttl, cost = .Call(C_work_time, request$started))
  try_to_store(key, (is.null(request$keep) || is_kept(request$keep, boxed)) && site$write(key, boxed, ttl))
}

is_kept <- function(keep, boxed) {
  verdict <- if (is.null(keep)) TRUE else keep(boxed[[1L]])
  if (!isTRUE(verdict) && !isFALSE(verdict)) {
    raise("callback", sprintf("`keep` must give `TRUE` or `FALSE`, not %s.", describe(verdict)))
  }
  verdict
}

# The caller has waited for this value, and must get it whatever becomes of the write.
try_to_store <- function(key, write) {
  # `tryCatch()` would take longer than a write to memory.
  outcome <- .Call(C_try_in, quote(write), environment())
  if (!is.null(outcome$error)) warn_not_stored(key, outcome$error)
  isTRUE(outcome$value)
}

warn_not_stored <- function(key, error) {
  caution("not_stored", sprintf("The value for key %s was not stored. %s", quoted(key), message_of(error)), error)
}
