# `get_or_set()` of a promise: its value is stored when it comes, and callers get a promise of it.
#
# `session$pending` has a list of the pending promises for each key, since caches may have a key in common.

# A future counts too once the package promises is at work, as it does for Shiny.
is_promise <- function(x) {
  is.object(x) && isNamespaceLoaded("promises") && promises::is.promising(x)
}

# What the caller of `get_or_set()` gets for a boxed value, whose second element tells if it came from a promise.
as_result <- function(found) {
  if (length(found) > 1L && found[[2L]][[1L]] == 1 && requireNamespace("promises", quietly = TRUE)) {
    promises::promise_resolve(found[[1L]])
  } else {
    found[[1L]]
  }
}

# What this process has pending for the key, unless it is out of date or older than `timeout`.
find_pending <- function(place, key, timeout) {
  Find(x = session$pending$get(key), function(pending) {
    identical(pending$site$place, place) && proc.time()[["elapsed"]] - pending$started < timeout &&
      is_latest(pending) && pending$still_holds()
  })
}

# A fork's copies of the promises would never settle.
is_latest <- function(pending) {
  changes <- vapply(pending$site$stores, function(handle) .Call(C_count_changes, handle, pending$key), 0)
  !pending$is_superseded && identical(changes, pending$changes) && pending$process == Sys.getpid()
}

# For the changes that no store of ours sees. `NULL` for `keys` means all.
supersede_pending <- function(keys, is_affected) {
  if (session$pending_count > 0L) {
    for (pending in unlist(session$pending$mget(keys %||% session$pending$keys()))) {
      if (is_affected(pending)) pending$is_superseded <- TRUE
    }
  }
}

supersede_at <- function(place, keys) {
  supersede_pending(keys, function(pending) identical(pending$site$place, place))
}

add_pending <- function(site, key, request) {
  supersede_at(site$place, key)
  pending <- list2env(parent = emptyenv(), list(
    site = site, key = key, process = Sys.getpid(), started = proc.time()[["elapsed"]], owner = request$ttl$owner,
    still_holds = request$still_holds %||% function() TRUE, is_superseded = FALSE, is_stored = FALSE,
    changes = vapply(site$stores, function(handle) .Call(C_watch_changes, handle, key), 0)
  ))
  session$pending$set(key, c(pending, session$pending$get(key)))
  session$pending_count <- session$pending_count + 1L
  pending
}

drop_pending <- function(pending) {
  others <- Filter(function(other) !identical(other, pending), session$pending$get(pending$key))
  if (length(others) > 0L) session$pending$set(pending$key, others) else session$pending$remove(pending$key)
  session$pending_count <- session$pending_count - 1L
  for (handle in pending$site$stores) .Call(C_unwatch_changes, handle, pending$key)
}

# Gives a promise of the same value, in a list. If it is rejected, that gives the stale value `old`, if any.
store_when_resolved <- function(site, key, promise, request, old = NULL) {
  force(old)
  request$ttl <- with_terms(request$ttl, is_async = TRUE)
  pending <- add_pending(site, as.vector(key), request)
  pending$promise <- promises::then(
    promise,
    onFulfilled = function(value) {
      is_wanted <- is_latest(pending)
      drop_pending(pending)
      pending$is_stored <- is_wanted && store_result(site, key, list(value), request)
      value
    },
    onRejected = function(reason) {
      drop_pending(pending)
      if (is.null(old)) stop(reason) else fall_back(key, old, reason)[[1L]]
    }
  )
  # One step later than those who wait, so that they have their own values before this caller can change its.
  list(promises::then(pending$promise, identity))
}

# A promise of what a hit would give, in a list. `on_cycle()` settles it if the pending promise needs it.
join_pending <- function(pending, on_cycle = NULL) {
  on_cycle <- on_cycle %||% function() stop_recursion(pending$key)
  settle <- NULL
  joined <- promises::promise(function(resolve, reject) {
    settle <<- resolve
    promises::then(promises::then(pending$promise, function(value) resolve(own_value(pending, value))), NULL, reject)
  })
  # Only once the caller has returned can it show what it does with the promise.
  promises::then(promises::promise_resolve(NULL), function(nothing) {
    if (waits_for_itself(joined)) settle(promises::then(promises::promise_resolve(NULL), function(nothing) on_cycle()))
  })
  list(joined)
}

own_value <- function(pending, value) {
  found <- if (pending$is_stored) tryCatch(pending$site$read(pending$key), error = function(error) NULL)
  copy <- function() with_usable_tables(suppressWarnings(.Call(C_copy, pending$key, list(value)))[[1L]])
  if (is.null(found)) tryCatch(copy(), cachers_error = function(error) value) else found[[1L]]
}

stop_recursion <- function(key) {
  raise("recursion", sprintf("Key %s was asked for from inside its own `value`.", quoted(key)))
}
