# What a cached function keeps. Its *state* is saved with it. Its *memo* has all that can be worked out again, and
# hangs on a weak reference, which is not serialized.

# Stored with each state. One that has none is of version 3, and lacks `package`, `is_named` and `tags`.
state_version <- 4

is_cached <- function(x) {
  inherits(x, "cachers_cached") && is.function(x)
}

# `NULL` for what is no cached function. The body has the state's holder, or in version 3 the state itself.
state_of <- function(g) {
  held <- body(g)[[3L]]
  if (is.function(held)) held <- environment(held)
  if (is.environment(held)) state_at(held, environment(g))
}

# R6 and reference classes move a method into each object's environment. The original has to move with it,
# so the function has a state for each object.
state_at <- function(state, home) {
  if (identical(get0(".cached_state", home), state) || is.primitive(state$original)) {
    return(state)
  }
  states <- notes_on(home)
  id <- rlang::obj_address(state)
  if (is.null(states[[id]])) {
    moved <- list2env(as.list(state), parent = emptyenv())
    environment(moved$original) <- home
    list2env(list(memo = NULL, hits = 0, misses = 0, uncached = 0, first_state = state), moved)
    states[[id]] <- moved
  }
  states[[id]]
}

memo_of <- function(state) {
  memo <- if (!is.null(state$memo)) .Call(C_weak_value, state$memo)
  if (is.null(memo)) {
    check_state_version(state)
    note_caller_of_cached(state$package)
    memo <- new.env(parent = emptyenv())
    memo$handle <- handle_of(state$cache)
    memo$log <- calls_record(state$owner)
    state$memo <- rlang::new_weakref(state, memo)
  }
  memo
}

check_state_version <- function(state) {
  if (isTRUE(state$version > state_version)) {
    raise("format", sprintf(
      "This cached function was saved in format version %s, which needs a newer release of cachers.", state$version
    ))
  }
}

# The function inside a cached or memoised one.
unwrapped <- function(fn) {
  inner_of <- if (is.function(fn)) for_class(session$wrappers, fn)
  if (is.null(inner_of)) fn else inner_of(fn) %||% fn
}

# The name of the cached function, if the function is a package's.
name_if_package_function <- function(state) {
  home <- environment(state$original)
  if (!is.null(home) && !is.null(package_of(home))) state$name
}

scopes_of <- function(key) {
  c(key$code$uses$scopes, key$of_arguments$uses$scopes)
}

# Where such code may run, which is anywhere that the call's own code does.
tracking_of <- function(state, key) {
  list(
    origin = environment(state$original) %||% globalenv(), scopes = unique(c(scopes_of(key), globalenv())),
    memo = memo_of(state), ignored = ignored_names(state)
  )
}

# The names in `ignore` that are no arguments, and so may be variables, fields or helpers.
ignored_names <- function(state) {
  as.character(setdiff(state$ignore, c(names(formals_of(state$original)), memo_of(state)$dot_names)))
}

# A name that turns up among `...` is an argument's, and means nothing else. Tells whether that is news.
note_dot_names <- function(state, memo, frame) {
  new <- if (binds(frame, "...")) intersect(ignored_names(state), eval(inline(...names), frame))
  if (length(new) > 0L) list2env(list(dot_names = c(memo$dot_names, new), is_outdated = TRUE), memo)
  length(new) > 0L
}

# What happens inside the calls that are being computed, beyond what their keys hold. The *events* are one list for
# all of them, and each call takes those since its start. So an outer call inherits from the calls inside it.
# `session$depth` counts those calls. The uses of files are such a list too, which Rust keeps,
# with `session$file_count` rows.

add_event <- function(event) {
  if (session$depth > 0) {
    append_to(session, "events", event)
    if (is_in_fork()) send_from_fork(list(event = event))
  }
}

events_since <- function(count) {
  session$events[seq.int(count + 1L, length.out = max(0L, length(session$events) - count))]
}

forget_events <- function() {
  session$events <- list()
  session$file_count <- 0
  session$texts <- NULL
  .Call(C_forget_file_uses, TRUE)
}

by_kind <- function(events) {
  kinds <- vapply(events, .subset2, "", "kind")
  groups <- list()
  for (kind in unique(kinds)) groups[[kind]] <- events[kinds == kind]
  groups
}
