# What a cached function keeps. Its *state* is saved with it. Its *memo* has all that can be worked out again, and
# hangs on a weak reference, which is not serialized.

state_of <- function(g) {
  held <- body(g)[[3L]]
  # The functions that older releases saved hold the state itself, or only have it in their environment.
  if (is.function(held)) held <- environment(held)
  if (is.environment(held)) state_at(held, environment(g)) else environment(g)$.cached_state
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
    note_caller_of_cached(state$package)
    memo <- new.env(parent = emptyenv())
    memo$handle <- handle_of(state$cache)
    state$memo <- rlang::new_weakref(state, memo)
  }
  memo
}

# The function inside a cached or memoised one. Rust calls this too.
unwrapped <- function(fn) {
  if (!is.function(fn)) {
    fn
  } else if (inherits(fn, "cachers_cached")) {
    state_of(fn)$original
  } else if (inherits(fn, "memoised")) {
    environment(fn)$`_f` %||% fn
  } else {
    fn
  }
}
