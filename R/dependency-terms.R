# The function's present `ttl` and `keep`, which a result may have been stored without.
#
# Stored: `list(written, ttl)` in seconds, for a result that was stored under a span of time.

dependency_terms <- function() {
  list(
    check = function(fact, state, lookup) NULL,
    check_entry = function(entry, state, lookup) {
      c(
        if (!is.null(state$ttl) && has_outlived_ttl(entry, state, lookup)) "`ttl`, which the result has outlived",
        if (!is.null(state$keep) && !is_still_kept(entry, state)) "`keep`, which refuses the result"
      )
    },
    is_quick = always
  )
}

terms_fact <- function(state) {
  if (is.double(state$ttl) && !is.object(state$ttl)) list(written = as.double(Sys.time()), ttl = state$ttl)
}

# The cache itself ends a result that was stored under this `ttl`, or under a shorter one.
has_outlived_ttl <- function(entry, state, lookup) {
  terms <- entry$needs$terms
  is_fixed <- is.object(state$ttl)
  if (is_promise(entry$value) || isTRUE(if (is_fixed) entry$needs$deadline <= state$ttl else terms$ttl <= state$ttl)) {
    return(FALSE)
  }
  deadline <- as.double(state$ttl) + if (is_fixed) 0 else terms$written %||% time_written(state, lookup$key$key)
  is_over <- as.double(Sys.time()) >= deadline
  if (!is_over) add_deadline(deadline)
  is_over
}

# A copy in an upper layer is younger than the result.
time_written <- function(state, key) {
  times <- lapply(leaves_of(state$cache), function(leaf) {
    tryCatch(as.double(method_of(leaf, "key_info")(key)$written), error = function(error) NULL)
  })
  times <- Filter(Negate(is.na), as.double(unlist(times)))
  if (length(times) > 0L) min(times) else -Inf
}

is_still_kept <- function(entry, state) {
  is_promise(entry$value) || tryCatch(error = function(error) FALSE, {
    isTRUE(state$keep(if (isTRUE(entry$is_packed)) state$unpack(entry$value) else entry$value))
  })
}
