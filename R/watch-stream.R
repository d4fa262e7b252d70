# Sees what a call does with the random stream. Until that is clear, `.Random.seed` is an active binding.
#
# A call's *draws* are one of these:
#
#   "none"       it has drawn nothing, or only from a package's private stream
#   "callers"    it has drawn from the caller's stream
#   "seeded"     it has set a seed first
#   "restored"   the same, and it has put the caller's stream back
#   "unseeded"   it has drawn from a stream that nobody has seeded
#
# An *observer* has the `first` state of the stream, its present `state`, and the one that stands for the `callers`
# stream now. The stream `is_own` while the call has replaced it. `session$stream` is the innermost observer.

# After so many reads and writes, only the last state counts.
most_touches <- 2000L

observe_stream <- function() {
  outer <- session$stream
  was_observing <- !is.null(outer) && release_stream(outer)
  was_absent <- !binds(globalenv(), ".Random.seed")
  if (was_absent) {
    set.seed(NULL)
    session$unseeded_state <- globalenv()$.Random.seed
  }
  state <- globalenv()$.Random.seed
  observer <- session$stream <- list2env(parent = emptyenv(), list(
    outer = outer, resumes_outer = was_observing, was_absent = was_absent, is_new = is_unseeded(state), first = state,
    state = state, callers = state, kind = RNGkind(), touches = 0L, is_own = FALSE, is_saved = FALSE, is_seeded = FALSE,
    has_drawn = FALSE, is_unseeded = FALSE
  ))
  bind_stream(observer)
  observer
}

is_unseeded <- function(state) {
  is.null(state) || identical(state, session$unseeded_state)
}

bind_stream <- function(observer) {
  if (environmentIsLocked(globalenv()) || !binds(globalenv(), ".Random.seed")) {
    return()
  }
  suspendInterrupts({
    remove_seed()
    makeActiveBinding(".Random.seed", env = globalenv(), function(value) {
      number <- sys.nframe() - 1L
      if (missing(value)) on_stream_read(observer, number) else on_stream_write(observer, value, number)
    })
  })
}

remove_seed <- function() {
  rm(list = ".Random.seed", envir = globalenv())
}

is_stream_bound <- function() {
  binds(globalenv(), ".Random.seed") && bindingIsActive(".Random.seed", globalenv())
}

# Makes `.Random.seed` a plain variable again, and tells whether it was not.
release_stream <- function(observer) {
  is_bound <- is_stream_bound()
  if (is_bound) {
    suspendInterrupts({
      remove_seed()
      assign(".Random.seed", observer$state, globalenv())
    })
  }
  is_bound
}

is_settled_stream <- function(observer) {
  observer$has_drawn || (observer$is_own && !observer$is_saved)
}

# `number` is that of the frame which reads. R still uses the binding after a write, so only a read may remove it.
on_stream_read <- function(observer, number) {
  observer$touches <- observer$touches + 1L
  if (is_settled_stream(observer) || observer$touches > most_touches) {
    release_stream(observer)
  } else if (!observer$is_own && !is_frame_of(number, RNGkind) && !is_loading()) {
    # The generator reads and then writes, in one frame. Any other reader may put the state back later.
    frame <- sys.frame(number)
    observer$is_saved <- observer$is_saved || !identical(observer$reader %||% frame, frame)
    observer$reader <- frame
  }
  observer$state
}

is_frame_of <- function(number, fn) {
  number > 0L && identical(sys.function(number), fn)
}

on_stream_write <- function(observer, value, number) {
  if (!is.null(observer$reader) && !identical(observer$reader, sys.frame(number))) observer$is_saved <- TRUE
  observer$reader <- NULL
  before <- observer$state
  observer$state <- value
  if (!is_watching() || is_loading()) {
    if (!observer$is_own) observer$callers <- value
  } else if (is_frame_of(number, set.seed)) {
    note_seeding(observer, number)
  } else if (!identical(value, before) && !is_frame_of(number, RNGkind)) {
    note_new_state(observer, value, number)
  }
}

note_new_state <- function(observer, value, number) {
  if (identical(value, observer$callers) || identical(value, observer$first)) {
    list2env(list(is_own = FALSE, callers = value), observer)
  } else if (replaces_stream(number)) {
    observer$is_own <- observer$is_saved <- TRUE
  } else if (!observer$is_own) {
    if (draws_name(number)) observer$callers <- value else note_draw(observer)
  }
}

note_seeding <- function(observer, number) {
  observer$is_own <- TRUE
  observer$is_unseeded <- is.null(sys.frame(number)$seed)
  observer$is_seeded <- observer$is_seeded || !observer$is_unseeded
}

replaces_stream <- function(number) {
  number == 0L || is_frame_of(number, assign) || ".Random.seed" %in% all.names(body(sys.function(number)))
}

# Drivers of databases draw letters for the names of temporary tables, and others for those of processes.
draws_name <- function(number) {
  sampler <- sys.parents()[[number]]
  letters <- if (is_frame_of(sampler, sample)) sys.frame(sampler)$x
  package <- if (is.character(letters) && all(nchar(letters, "bytes") == 1L)) responsible_package(sys.frame(sampler))
  is_string(package) && nzchar(package) && !is_own_package(package) &&
    any(c(package, installation_of(package)$imports) %in% known("naming_package"))
}

note_draw <- function(observer) {
  observer$has_drawn <- TRUE
  if (is_in_fork()) add_event(list(kind = "stream", draws = if (observer$is_new) "unseeded" else "callers"))
}

# A fork gets a stream of its own, which is new or else derived from its parent's.
note_fork_stream <- function(value) {
  parent <- session$stream
  is_derived <- binds(globalenv(), ".Random.seed")
  if (!is.null(parent) && !(is_derived && parent$is_own && !parent$is_saved)) {
    release_stream(parent)
    session$stream <- NULL
    observer <- observe_stream()
    observer$is_new <- !is_derived || parent$is_new
  }
}

# Ends the observing.
draws_seen <- function(observer) {
  is_blind <- !release_stream(observer) && !is_settled_stream(observer)
  observer$state <- globalenv()$.Random.seed
  is_back <- identical(observer$state, observer$callers)
  if (observer$has_drawn || (!is_back && (is_blind || !observer$is_own))) {
    if (observer$is_new) "unseeded" else "callers"
  } else if (is_back) {
    if (observer$is_seeded) "restored" else "none"
  } else {
    if (observer$is_unseeded) "unseeded" else "seeded"
  }
}

# The call around this one goes on observing. `draws` may also be "ignored".
end_stream <- function(observer, draws) {
  outer <- session$stream <- observer$outer
  if (observer$was_absent && identical(observer$state, observer$first)) {
    remove_seed()
    observer$state <- NULL
  } else if (is_left_unseeded(observer, draws)) {
    session$unseeded_state <- observer$state
  }
  if (observer$resumes_outer) {
    outer$state <- observer$state
    if (draws %in% c("none", "ignored") && !outer$is_own) outer$callers <- observer$state
    bind_stream(outer)
  }
  hand_on_draws(draws)
}

is_left_unseeded <- function(observer, draws) {
  if (draws == "unseeded") observer$is_new || observer$is_unseeded else observer$is_new && !observer$is_own
}

# Tells the call that is running of the draws in a cached call inside it.
hand_on_draws <- function(draws) {
  observer <- session$stream
  if (is.null(observer)) {
    return()
  }
  switch(draws,
    callers = if (!observer$is_own) note_draw(observer),
    unseeded = {
      observer$is_new <- TRUE
      note_draw(observer)
    },
    seeded = list2env(list(is_own = TRUE, is_seeded = TRUE, is_unseeded = FALSE), observer),
    restored = observer$is_seeded <- TRUE
  )
}

# These two go past the observer.

current_stream <- function() {
  if (!is.null(session$stream) && is_stream_bound()) session$stream$state else globalenv()$.Random.seed
}

set_stream <- function(state) {
  if (!is.null(session$stream) && is_stream_bound()) {
    session$stream$state <- state
  } else {
    assign(".Random.seed", state, globalenv())
  }
}
