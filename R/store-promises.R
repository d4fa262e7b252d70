# The promises that `get_or_set()` is waiting for in this process, which later calls for the same key share.
#
# `cache/pending.rs` keeps the list of them. A *pending* is the environment with what we know of one.

# A future counts too once the package promises is at work, as it does for Shiny.
is_promise <- function(x) {
  is.object(x) && isNamespaceLoaded("promises") && promises::is.promising(x)
}

# What the caller of `get_or_set()` gets for a hit.
as_result <- function(hit) {
  if (is.null(hit$is_async)) hit$value else as_resolved(hit$value)
}

add_pending <- function(handle, key, request) {
  pending <- list2env(parent = emptyenv(), list(
    handle = handle, key = key, started = proc.time()[["elapsed"]], still_holds = request$still_holds, is_stored = FALSE
  ))
  .Call(C_add_pending, handle, key, pending, request$metadata)
}

is_worth_joining <- function(pending, timeout) {
  proc.time()[["elapsed"]] - pending$started < timeout && (is.null(pending$still_holds) || pending$still_holds())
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
