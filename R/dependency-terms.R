# The function's present `ttl` and `keep`, which a result may have been stored without.
#
# Stored: `list(written, ttl, rule)`. `ttl` is the span in seconds, and `rule` a hash of the function that gave it.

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

terms_fact <- function(state, ttl) {
  is_span <- is.double(ttl) && !is.object(ttl)
  if (is_span || is.function(state$ttl)) {
    list(written = as.double(Sys.time()), ttl = if (is_span) ttl, rule = ttl_rule(state))
  }
}

ttl_rule <- function(state) {
  memo <- memo_of(state)
  if (is.function(state$ttl) && is.null(memo$ttl_rule)) {
    memo$ttl_rule <- tryCatch(cache_key(state$ttl), cachers_error = function(error) cache_key(deparse(state$ttl)))
  }
  memo$ttl_rule
}

# What is known of the `ttl` before there is a result.
fixed_ttl <- function(state) {
  if (!is.function(state$ttl)) state$ttl
}

deadline_of <- function(ttl) {
  if (is.object(ttl)) as.double(check_ttl(ttl)) else as.double(Sys.time()) + (ttl %||% Inf)
}

# 0 if a function cannot tell it.
ttl_or_none <- function(state, value) {
  if (!is.function(state$ttl)) {
    return(state$ttl)
  }
  tryCatch(if (is_promise(value)) 0 else ttl_for(state$ttl, value), error = function(error) 0)
}

# For the calls around one whose result is not stored, or not yet.
hand_on_ttl <- function(state, value) {
  if (session$depth > 0) add_deadline(deadline_of(ttl_or_none(state, value)))
}

# The cache itself ends a result that was stored under this `ttl`, or under a shorter one.
has_outlived_ttl <- function(entry, state, lookup) {
  terms <- entry$needs$terms
  if (is_promise(entry$value) || (is.function(state$ttl) && identical(terms$rule, ttl_rule(state)))) {
    return(FALSE)
  }
  ttl <- ttl_or_none(state, if (is.function(state$ttl)) value_in(entry, state))
  is_fixed <- is.object(ttl)
  if (isTRUE(if (is_fixed) entry$needs$deadline <= ttl else terms$ttl <= ttl)) {
    return(FALSE)
  }
  deadline <- as.double(ttl) + if (is_fixed) 0 else terms$written %||% time_written(state, lookup$key$key)
  is_over <- as.double(Sys.time()) >= deadline
  if (!is_over) add_deadline(deadline)
  is_over
}

value_in <- function(entry, state) {
  if (isTRUE(entry$is_packed)) state$unpack(entry$value) else entry$value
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
  is_promise(entry$value) || tryCatch(isTRUE(state$keep(value_in(entry, state))), error = function(error) FALSE)
}
