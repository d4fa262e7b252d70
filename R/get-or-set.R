first_pause <- 0.002
longest_pause <- 0.05

store_get_or_set <- function(handle, place, key, value, ttl, timeout) {
  ttl <- check_ttl(ttl)
  timeout <- check_seconds(timeout, "timeout")
  found <- .Call(C_get, handle, key)
  if (!is.null(found)) {
    return(found[[1L]])
  }

  # A fork inherits these marks, which is right: it runs inside the computation too.
  mark <- list(place, as.vector(key))
  outer <- session$in_progress
  if (any(vapply(outer, identical, NA, mark))) {
    raise("recursion", sprintf("Key %s was asked for from inside its own `value`.", quoted(key)))
  }
  on.exit({
    session$in_progress <- outer
    .Call(C_release, handle, key)
  })
  session$in_progress <- c(outer, list(mark))

  found <- await_turn(handle, key, timeout)
  if (is.null(found)) {
    found <- list(value)
    .Call(C_set, handle, key, found[[1L]], ttl)
  }
  found[[1L]]
}

# Gives another process's result, or `NULL` when it is our turn to compute.
await_turn <- function(handle, key, timeout) {
  started <- proc.time()[["elapsed"]]
  pause <- first_pause
  repeat {
    is_ours <- .Call(C_claim, handle, key)
    # Looked for after claiming, since the last holder may have finished just before.
    found <- .Call(C_peek, handle, key)
    left <- timeout - abs(proc.time()[["elapsed"]] - started)
    if (is_ours || !is.null(found) || left <= 0) {
      return(found)
    }
    Sys.sleep(min(pause, left))
    pause <- min(pause * 2, longest_pause)
  }
}
