# An entry's *needs* are the dependencies that only show while the call runs, and so are no part of its key.
# Stored: `NULL`, or a list with a *fact* for each kind that the call has.
#
# A kind is a function named `dependency_<kind>`, which gives a list of functions. Only `check` has to be there.
#
#   start(miss), stop(miss, has_returned)   before and after the plain function runs; `stop` may come twice
#   record(miss, events, rows)              the fact or `NULL`, from the kind's own events and the uses of files
#   record_result(contents, state, value)   the same, from what `entry/contents.rs` finds in the result
#   check(fact, state, lookup)              the labels of what no longer holds
#   check_entry(entry, state, lookup)       the same for any entry, whether or not it has the fact
#   describe(fact)                          the labels of all that it covers
#   inherit(fact, state, lookup)            hands it on to the calls that are running around a hit
#   present(fact, state, lookup)            the fact as it would be for this caller, if callers may differ in it
#   on_hit(fact, entry, state, lookup)      what a hit has to do; gives the entry
#   is_quick(fact, state)                   whether the shortcut may give the value once the check has passed
#
# With `is_late = TRUE`, `record` is called again once a promise has settled.

load_dependency_kinds <- function() {
  session$kinds <- lapply(defined_as("dependency_"), function(kind) kind())
  steps <- c("start", "stop", "record", "record_result", "check_entry", "present")
  session$steps <- sapply(steps, simplify = FALSE, function(step) {
    Filter(Negate(is.null), lapply(session$kinds, `[[`, step))
  })
}

always <- function(...) TRUE

# Adds the facts of a call that has returned, or else sets `miss$problem`.
with_needs <- function(entry, miss, kinds = names(session$steps$record)) {
  events <- by_kind(events_since(miss$event_count))
  rows <- .Call(C_file_rows_since, miss$file_count)
  tryCatch(cachers_uncached = function(condition) miss$problem <- miss$problem %||% condition$problem, {
    for (kind in kinds) entry <- with_fact(entry, kind, session$steps$record[[kind]](miss, events[[kind]], rows))
  })
  entry
}

with_fact <- function(entry, kind, fact) {
  if (length(fact) > 0L) entry$needs[[kind]] <- fact
  entry
}

# Decides whether an entry is still valid. It gives what no longer holds, in words for `explain()`, or `NULL`.
unmet_needs <- function(entry, state, lookup) {
  needs <- entry[["needs"]]
  unmet <- NULL
  for (kind in names(needs)) {
    check <- session$kinds[[kind]]$check
    labels <- if (is.null(check)) "what a later version of cachers tracks" else check(needs[[kind]], state, lookup)
    if (length(labels) > 0L) unmet <- union(unmet, labels)
  }
  for (check in session$steps$check_entry) unmet <- c(unmet, check(entry, state, lookup))
  unmet
}

is_valid <- function(entry, state, lookup) {
  is.null(unmet_needs(entry, state, lookup))
}

# For `entry/shortcut.rs`.
is_quick_hit <- function(entry, state, key) {
  needs <- entry[["needs"]]
  for (kind in names(needs)) {
    is_quick <- session$kinds[[kind]]$is_quick
    if (is.null(is_quick) || !is_quick(needs[[kind]], state)) {
      return(FALSE)
    }
  }
  is.null(unmet_needs(entry, state, list(key = key)))
}

# Calls one of their functions for each of the entry's facts.
for_each_fact <- function(entry, step, ...) {
  lapply(names(entry[["needs"]]), function(kind) {
    fn <- session$kinds[[kind]][[step]]
    if (!is.null(fn)) fn(entry$needs[[kind]], ...)
  })
}

# Some facts differ among callers who all have the same key, as a visitor's language does. Each of them gets a
# *variant* of the entry. The entry under a key says which facts tell them apart, and the key of a variant is made from
# those. That entry may in turn lead to further variants.

varying_facts <- function(entry) {
  entry$needs[intersect(names(session$steps$present), names(entry$needs))]
}

# A variant's key starts as the first entry's does.
variant_prefix <- function(key) {
  substr(key, 1L, 29L)
}

variant_key <- function(key, facts) {
  paste0(variant_prefix(key), substr(cache_key(key, facts), 1L, 16L))
}

# The key of this caller's variant, or `NULL` if the entry is that variant.
next_variant <- function(entry, state, lookup) {
  stored <- present <- varying_facts(entry)
  for (kind in names(stored)) present[[kind]] <- session$steps$present[[kind]](stored[[kind]], state, lookup)
  if (!identical(present, stored)) variant_key(lookup$key$key, present)
}
