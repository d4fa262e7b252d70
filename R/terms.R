# What a write asks for its entry. It travels in the `ttl` argument, which every release's methods pass on.
# For a batch, each field of the terms is one number for all the entries, or one for each.

# Gives `NULL`, plain seconds, or terms.
check_ttl <- function(ttl) {
  if (is.null(ttl) || inherits(ttl, "cachers_terms")) {
    ttl
  } else if (inherits(ttl, "POSIXt") && is_plain_number(as.double(ttl))) {
    new_terms(deadline = as.double(ttl))
  } else {
    check_seconds(ttl, "ttl", "seconds or a difftime, 0 or more, or a date-time")
  }
}

new_terms <- function(seconds = Inf, deadline = Inf) {
  terms <- list(
    seconds = seconds, deadline = deadline, is_async = FALSE, stale = 0, owner = 0, cost = NA, full_cost = NA
  )
  class(terms) <- "cachers_terms"
  terms
}

check_cost <- function(cost) {
  check_seconds(cost, "cost")
}

# Rust calls this for a `ttl` that is neither a plain number nor terms.
as_terms <- function(ttl) {
  ttl <- check_ttl(ttl)
  if (is.list(ttl)) ttl else new_terms(ttl %||% Inf)
}

with_terms <- function(ttl, ...) {
  terms <- as_terms(ttl)
  terms[...names()] <- list(...)
  terms
}

terms_at <- function(ttl, at) {
  if (is.list(ttl)) ttl[lengths(ttl) > 1L] <- lapply(ttl[lengths(ttl) > 1L], `[`, at)
  ttl
}

# The terms for copies of boxed hits, each of which has `c(is_async, owner, full cost, deadline)` second.
terms_of_copies <- function(found) {
  notes <- vapply(found, .subset2, numeric(4L), 2L)
  terms <- new_terms(deadline = notes[4L, ])
  terms[c("is_async", "owner", "full_cost")] <- list(notes[1L, ], notes[2L, ], notes[3L, ])
  terms
}

has_cost <- function(ttl) {
  is.list(ttl) && !anyNA(ttl$cost %||% NA)
}

# For an entry whose miss takes less than computing it did.
with_lesser_cost <- function(ttl, cost) {
  terms <- as_terms(ttl)
  with_terms(terms, full_cost = if (all(is.na(terms$full_cost))) terms$cost else terms$full_cost, cost = cost)
}

seconds_from_now <- function(ttl) {
  terms <- as_terms(ttl)
  max(0, min(terms$seconds, terms$deadline - as.double(Sys.time())))
}

is_expiring <- function(ttl) {
  !is.null(ttl) && is.finite(seconds_from_now(ttl))
}

# Callers that were written for cachem take `as.numeric()` of an age to be seconds.
in_seconds <- function(span) {
  if (is.object(span) && inherits(span, "difftime")) units(span) <- "secs"
  span
}
