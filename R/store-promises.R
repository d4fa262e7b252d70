# The promises that `get_or_set()` is waiting for in this process, which later calls for the same key share.
#
# `session$pending` has a list of them for each key, since caches may have a key in common.

# A future counts too once the package promises is at work, as it does for Shiny.
is_promise <- function(x) {
  is.object(x) && isNamespaceLoaded("promises") && promises::is.promising(x)
}

# What the caller of `get_or_set()` gets for a hit.
as_result <- function(hit) {
  is_async <- !is.null(hit$is_async) && requireNamespace("promises", quietly = TRUE)
  if (is_async) promises::promise_resolve(hit$value) else hit$value
}

# `NULL` unless one is pending that is neither out of date nor older than `timeout`.
find_pending <- function(handle, key, timeout) {
  Find(x = session$pending$get(key), function(pending) {
    pending$place == .Call(C_place, handle) && proc.time()[["elapsed"]] - pending$started < timeout &&
      is_latest(pending) && pending$still_holds()
  })
}

# A fork's copies of the promises would never settle.
is_latest <- function(pending) {
  .Call(C_count_changes, pending$handle, pending$key) == pending$changes && pending$process == Sys.getpid()
}

add_pending <- function(handle, key, request) {
  .Call(C_note_change, handle, key)
  .Call(C_watch_changes, handle, key, TRUE)
  pending <- list2env(parent = emptyenv(), list(
    handle = handle, key = key, place = .Call(C_place, handle), changes = .Call(C_count_changes, handle, key),
    process = Sys.getpid(), started = proc.time()[["elapsed"]], owner = request$metadata$owner,
    still_holds = request$still_holds %||% function() TRUE, is_stored = FALSE
  ))
  session$pending$set(key, c(pending, session$pending$get(key)))
  session$pending_count <- session$pending_count + 1L
  pending
}

drop_pending <- function(pending) {
  others <- Filter(function(other) !identical(other, pending), session$pending$get(pending$key))
  if (length(others) > 0L) session$pending$set(pending$key, others) else session$pending$remove(pending$key)
  session$pending_count <- session$pending_count - 1L
  .Call(C_watch_changes, pending$handle, pending$key, FALSE)
}

# Keeps the promises of one cached function from being shared or stored.
outdate_pending <- function(handle, owner) {
  for (pending in unlist(session$pending$as_list())) {
    if (identical(pending$owner, owner)) .Call(C_note_change, handle, pending$key)
  }
}

# A hit with a promise of what a later hit would give. `on_cycle()` settles it if the pending promise needs it.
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
  list(value = joined)
}

own_value <- function(pending, value) {
  hit <- if (pending$is_stored) tryCatch(.Call(C_peek, pending$handle, pending$key), error = function(error) NULL)
  copy <- function() with_usable_tables(suppressWarnings(.Call(C_copy, pending$key, list(value = value)))$value)
  if (is.null(hit)) tryCatch(copy(), cachers_error = function(error) value) else hit$value
}

stop_recursion <- function(key) {
  raise("recursion", sprintf("Key %s was asked for from inside its own `value`.", quoted(key)))
}
