# `get_or_set()` of a promise: its value is stored when it comes, and callers get a promise of it.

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

# The promise that this process has for the key, in a list, unless it is older than `timeout`.
# A fork's copies of them would never settle.
pending_promise <- function(place, key, timeout) {
  for (pending in session$pending) {
    is_same <- pending$key == key && identical(pending$place, place) && pending$process == Sys.getpid()
    if (is_same && is_current(pending, timeout)) {
      return(list(pending$promise))
    }
  }
  NULL
}

is_current <- function(pending, timeout) {
  proc.time()[["elapsed"]] - pending$started < timeout && pending$still_holds()
}

# Gives a promise of the same value, in a list. If it is rejected, that gives the stale value `old`, if any.
store_when_resolved <- function(site, key, promise, request, old = NULL) {
  force(old)
  request$ttl <- with_terms(request$ttl, is_async = TRUE)
  pending <- list2env(parent = emptyenv(), list(
    place = site$place, key = as.vector(key), process = Sys.getpid(), started = proc.time()[["elapsed"]],
    still_holds = request$still_holds %||% function() TRUE
  ))
  forget <- function() session$pending <- Filter(function(other) !identical(other, pending), session$pending)
  pending$promise <- promises::then(
    promise,
    onFulfilled = function(value) {
      forget()
      store_result(site, key, list(value), request)
      value
    },
    onRejected = function(reason) {
      forget()
      if (is.null(old)) stop(reason) else fall_back(key, old, reason)[[1L]]
    }
  )
  session$pending <- c(pending, session$pending)
  list(pending$promise)
}
