# Notes on an object that is not ours to change.

# An environment for notes on an object. It lasts as long as the object does, and does not keep it alive.
notes_on <- function(object) {
  if (is.null(session$notes)) list2env(list(notes = fastmap::fastmap(), notes_kept = 0L), session)
  address <- rlang::obj_address(object)
  reference <- session$notes$get(address)
  # Only once an object has been collected can another get its address.
  notes <- if (!is.null(reference)) rlang::wref_value(reference)
  if (is.null(notes)) {
    if (session$notes$size() > 2L * session$notes_kept + 100L) session$notes_kept <- drop_dead(session$notes)
    notes <- new.env(parent = emptyenv())
    session$notes$set(address, rlang::new_weakref(object, notes))
  }
  notes
}

# From a map of weak references. Gives how many are left.
drop_dead <- function(map) {
  map$remove(names(Filter(function(reference) is.null(rlang::wref_key(reference)), map$as_list())))
  map$size()
}

# The frame of the innermost call of a cached function, which takes notes on what its key has met.
frame_of_cached_call <- function() {
  for (number in rev(seq_len(sys.nframe()))) {
    frame <- sys.frame(number)
    is_wrapper <- inherits(sys.function(number), "cachers_cached")
    if (is_wrapper || (!identical(frame, emptyenv()) && binds(parent.env(frame), ".cached_state"))) {
      return(frame)
    }
  }
  NULL
}

# Random, so that no other object has it in any process. A fork's copy can change by itself, and gets a new one.
token_of <- function(object) {
  notes <- notes_on(object)
  if (!identical(notes$process, Sys.getpid())) {
    notes$process <- Sys.getpid()
    notes$token <- .Call(C_random_text, 32L)
  }
  notes$token
}

# The objects that one walk has visited.
new_visited <- function() {
  list2env(list(count = 0L), parent = emptyenv())
}

# `NULL` the first time, and then a mark with the number of that time. This is what ends a cycle.
seen_before <- function(visited, owner, part) {
  id <- paste(c(rlang::obj_address(owner), part), collapse = " ")
  if (!is.null(visited[[id]])) {
    return(structure(list(visited[[id]]$number), class = "cachers_seen"))
  }
  visited$count <- visited$count + 1L
  # The owner is kept, so that nothing else gets its address.
  visited[[id]] <- list(number = visited$count, owner = owner)
  NULL
}

# For an object that can be changed in place: the view holds as long as `look()` gives the same. Gives what it saw.
watch_view <- function(visited, look) {
  seen <- look()
  visited$checks <- c(visited$checks, inline(function() identical(look(), seen)))
  seen
}
