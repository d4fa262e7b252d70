# The random stream. `watch-stream.R` sees what a call does with it.

# Stored: `list(kind)` for a call that sets its own seed, with `RNGkind()`, or `list(state)` for one that draws from
# the caller's stream, with a hash of that. Under `ignore = ".Random.seed"`, it is `list(is_ignored)`.
dependency_stream <- function() {
  label_of <- function(fact, ...) if (is.null(fact$kind)) "the random stream" else "the kind of random generator"
  list(
    start = function(miss) if (!is.null(miss$watch)) miss$stream <- observe_stream(),
    stop = function(miss, has_returned) if (!is.null(miss$stream) && is.null(miss$draws)) finish_stream(miss),
    record = function(miss, events, rows) if (!is.null(miss$draws) && miss$draws != "none") stream_fact(miss),
    check = function(fact, state, lookup) if (!identical(present_stream(fact, state, lookup), fact)) label_of(fact),
    describe = function(fact) if (is.null(fact$is_ignored)) label_of(fact),
    inherit = function(fact, state, lookup) {
      if (is.null(fact$is_ignored)) hand_on_draws(if (is.null(fact$kind)) "callers" else "restored")
    },
    present = present_stream,
    is_quick = always
  )
}

# Stored: `list(state, is_seeded)`, with `.Random.seed` as the call left it. A hit leaves the same.
dependency_stream_left <- function() {
  list(
    record = function(miss, events, rows) {
      has_moved <- isTRUE(miss$draws %in% c("callers", "seeded"))
      if (has_moved && !ignores_stream(miss$state) && !is.null(miss$stream$state)) {
        list(state = miss$stream$state, is_seeded = miss$draws == "seeded")
      }
    },
    check = function(fact, state, lookup) NULL,
    inherit = function(fact, state, lookup) if (fact$is_seeded) hand_on_draws("seeded"),
    on_hit = function(fact, entry, state, lookup) {
      # The promise of a miss is replayed too, when the stream may have gone on.
      if (is.null(lookup$is_own_result)) set_stream(fact$state)
      entry
    }
  )
}

present_stream <- function(fact, state, lookup) {
  if (!is.null(fact$kind)) {
    list(kind = RNGkind())
  } else if (!is.null(fact$state)) {
    list(state = stream_hash(current_stream()))
  } else {
    list(is_ignored = ignores_stream(state))
  }
}

finish_stream <- function(miss) {
  miss$draws <- draws_of(miss)
  end_stream(miss$stream, if (ignores_stream(miss$state)) "ignored" else miss$draws)
  miss$has_needs <- miss$has_needs || miss$draws != "none"
}

ignores_stream <- function(state) {
  ".Random.seed" %in% state$ignore
}

stream_hash <- function(state) {
  if (is_unseeded(state)) "unseeded" else cache_key(state)
}

# As `draws_seen()`, with those in other processes.
draws_of <- function(miss) {
  seen <- draws_seen(miss$stream)
  in_forks <- if (isNamespaceLoaded("parallel")) by_kind(events_since(miss$event_count))$stream
  in_forks <- unlist(lapply(in_forks, `[[`, "draws"))
  if ("unseeded" %in% in_forks || (seen == "none" && may_draw_in_workers(miss$watch$interest))) {
    "unseeded"
  } else if (length(in_forks) > 0L && seen != "unseeded") {
    "callers"
  } else {
    seen
  }
}

# Nothing shows what a worker does. A package that gives its workers seeds draws those here.
may_draw_in_workers <- function(interest) {
  interest$uses_workers && any(interest$names %in% known("random")) && !any(interest$names %in% known("seed_setter"))
}

stream_fact <- function(miss) {
  if (ignores_stream(miss$state)) {
    return(list(is_ignored = TRUE))
  }
  memo <- miss$request$memo
  if (miss$draws == "unseeded") {
    memo$has_named_cause <- TRUE
    stop_uncached("unseeded", "random numbers")
  }
  if (miss$draws != "callers") {
    return(list(kind = miss$stream$kind))
  }
  memo$drawing_misses <- sum(memo$drawing_misses, 1L)
  if (memo$drawing_misses == longest_streak && hits_of(miss$state) == 0 && is.null(memo$has_named_cause)) {
    memo$has_named_cause <- TRUE
    inform_once(miss$state, "no_hits", sprintf(
      "No call of %s has been a hit, because each draws other random numbers. %s",
      function_label(miss$state), seed_advice
    ))
  }
  list(state = cache_key(miss$stream$first))
}
