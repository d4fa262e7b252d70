first_pause <- 0.002
longest_pause <- 0.05

store_get_or_set <- function(handle, place, key, value, ttl, timeout) {
  ttl <- check_ttl(ttl)
  timeout <- check_seconds(timeout, "timeout")
  found <- .Call(C_get, handle, key)
  if (!is.null(found)) {
    return(found[[1L]])
  }

  without_recursion(place, key, compute_once(handle, key, value, ttl, timeout))
}

compute_once <- function(handle, key, value, ttl, timeout) {
  on.exit(.Call(C_release, handle, key))
  found <- await_turn(handle, key, timeout)
  if (is.null(found)) {
    found <- list(value)
    .Call(C_set, handle, key, found[[1L]], ttl)
  }
  found[[1L]]
}

# Evaluates `code`, unless this process is already computing this key for this place.
# A fork inherits the marks, which is right: it runs inside the computation too.
without_recursion <- function(place, key, code) {
  mark <- list(place, as.vector(key))
  outer <- session$in_progress
  if (any(vapply(outer, identical, NA, mark))) {
    raise("recursion", sprintf("Key %s was asked for from inside its own `value`.", quoted(key)))
  }
  on.exit(session$in_progress <- outer)
  session$in_progress <- c(outer, list(mark))
  code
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
