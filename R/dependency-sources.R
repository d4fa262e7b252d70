# What a result is built on that can be thrown out: its tags, and the cached calls inside it with their tags.
#
# Stored: a list of *sources*, each `list(name, position, marks, time, place, folder, label)`.
#
#   name, position   a log of what was thrown out, and how far that had come before the result was computed
#   marks            the calls in the log that matter, or `NULL` for all
#   place, folder    the cache that has the log, unless that is the entry's own: see `store-homes.R`
#   time             for a function whose cache no other process sees
#
# The cache of such a function is new in each process, which is no reason for a miss. So its log is *borrowed*: what is
# thrown out goes into a log of the process, which counts from `time`, and into one in the outer result's own cache.

dependency_sources <- function() {
  list(
    start = function(miss) {
      if (!is.null(miss$state$tags)) note_own_tags(miss$state, miss$lookup$inputs[["`tags`"]])
      if (isTRUE(miss$watch$interest$uses_workers)) lapply(inner_states(miss$lookup$key), note_unseen_calls)
    },
    record = function(miss, events, rows) {
      if (!is.null(events)) lapply(merged_sources(lapply(events, source_in_event)), stored_source, own_home(miss$state))
    },
    check = ended_sources,
    describe = function(sources) unique(vapply(sources, function(source) source$label %||% "its tags", "")),
    inherit = function(sources, state, lookup) inherit_sources(sources, state),
    is_quick = always,
    note_tags = function(names, cache) note_tags(names, cache_home(cache))
  )
}

# With more, the result ends whenever any call of that function is thrown out.
most_marks <- 200L

new_source <- function(name, position = NULL, marks = NULL, time = NULL, home = NULL, label = NULL) {
  list(
    name = name, position = position, marks = marks, time = time, place = home$place, folder = home$folder,
    label = label
  )
}

add_source <- function(source) {
  add_event(list(kind = "sources", source = source))
}

own_home <- function(state) {
  memo <- memo_of(state)
  if (is.null(memo$cache_home)) memo$cache_home <- cache_home(state$cache, memo$handle)
  memo$cache_home
}

# Stands for all variants of a call.
call_mark <- function(key) {
  substr(key, 14L, 29L)
}

# Comes before the look-up, so that a removal just after it is not missed. Without a key, it stands for any call.
note_inner_call <- function(state, key) {
  memo <- memo_of(state)
  home <- own_home(state)
  marks <- if (!is.null(key)) call_mark(key)
  if (is.null(memo$label)) {
    memo$label <- paste("the results of", function_label(state))
    if (home$is_shared) remember_handle(home$place, home$handle)
  }
  add_source(if (home$is_shared) {
    new_source(memo$log, .Call(C_position_in, home$handle, memo$log), marks, home = home, label = memo$label)
  } else {
    new_source(memo$log, marks = marks, time = .Call(C_next_time, NULL), label = memo$label)
  })
}

note_own_tags <- function(state, tags) {
  if (!is_tag_vector(tags)) raise("argument", sprintf("`tags` must give text, not %s.", describe(tags)))
  note_tags(tag_records(tag_texts(tags)), own_home(state))
}

note_tags <- function(names, home) {
  remember_handle(home$place, home$handle)
  for (name in names) {
    source <- new_source(name, .Call(C_position_in, home$handle, name), home = home)
    add_event(list(kind = "sources", source = source, is_private = !home$is_shared, process = Sys.getpid()))
  }
}

# The states of the cached functions that a key's code can reach.
inner_states <- function(key) {
  lapply(c(key$code$uses$cached_functions, key$of_arguments$uses$cached_functions), state_of)
}

# Nothing shows which calls a worker or a callback makes.
note_unseen_calls <- function(state) {
  note_inner_call(state, NULL)
  if (is.character(state$tags)) note_own_tags(state, state$tags)
  if (is.call(state$tags)) note_tags(any_tag_record, own_home(state))
}

# Lets this process find the caches of the functions that a new plan reaches, and tell its own of what they throw out.
meet_inner_functions <- function(state, code) {
  for (inner in inner_states(list(code = code))) {
    home <- own_home(inner)
    if (home$is_shared || !is.null(inner$tags)) remember_handle(home$place, home$handle)
    if (!home$is_shared) remember_handle(memo_of(inner)$log, memo_of(state)$handle)
  }
}

# A fork has made its log in its own copy of a memory cache.
source_in_event <- function(event) {
  source <- event$source
  handle <- if (isTRUE(event$is_private) && event$process != Sys.getpid()) handle_at(source$place, NULL)
  if (!is.null(handle)) source$position <- .Call(C_position_in, handle, source$name)
  source
}

merged_sources <- function(sources) {
  if (length(sources) == 1L) {
    return(sources)
  }
  ids <- vapply(sources, function(source) paste(source$name, source$place, source$position[1L]), "")
  lapply(unname(split(sources, factor(ids, unique(ids)))), function(alike) {
    merged <- alike[[1L]]
    marks <- lapply(alike, .subset2, "marks")
    marks <- if (all(lengths(marks) > 0L)) unique(unlist(marks))
    merged["marks"] <- list(if (length(marks) <= most_marks) marks)
    if (!is.null(merged$position)) merged$position[[2L]] <- min(vapply(alike, function(one) one$position[[2L]], 0))
    if (!is.null(merged$time)) merged$time <- min(unlist(lapply(alike, .subset2, "time")))
    merged
  })
}

stored_source <- function(source, home) {
  if (is.null(source$label) && identical(source$position[1L], 0)) stop_uncached("untagged", "a tag")
  if (is.null(source$place)) {
    remember_handle(source$name, home$handle)
    source["position"] <- list(.Call(C_position_in, home$handle, source$name))
  } else if (source$place == home$place) {
    source[c("place", "folder")] <- list(NULL)
  }
  source
}

inherit_sources <- function(sources, state) {
  home <- own_home(state)
  for (source in sources) {
    if (is.null(source$place) && !is.null(source$time) && !home$is_shared) {
      source["position"] <- list(NULL)
    } else if (is.null(source$place)) {
      remember_handle(home$place, home$handle)
      source[c("place", "folder")] <- home[c("place", "folder")]
    }
    add_source(source)
  }
}

# `throw_outs.rs` has the numbers.
source_verdicts <- c("holds", "thrown out", "all thrown out", "lost")

verdicts_on <- function(sources, state, is_fresh = FALSE) {
  verdicts <- .Call(C_verdicts, memo_of(state)$handle, sources, is_fresh)
  while (anyNA(verdicts)) {
    first <- sources[[which.max(is.na(verdicts))]]
    at <- which(vapply(sources, function(source) identical(source$place, first$place), NA))
    handle <- handle_at(first$place, first$folder)
    there <- lapply(sources[at], replace, "place", list(NULL))
    verdicts[at] <- if (is.null(handle)) 3 else .Call(C_verdicts, handle, there, is_fresh)
  }
  source_verdicts[verdicts + 1]
}

ended_sources <- function(sources, state, lookup) {
  verdicts <- verdicts_on(sources, state)
  if (any(verdicts != "holds")) {
    tags <- lookup$inputs[["`tags`"]]
    tags <- tag_texts(if (is_tag_vector(tags)) tags)
    unique(unlist(Map(sources, verdicts, f = function(source, verdict) {
      tag <- tags[match(source$name, tag_records(tags))]
      ended_label(source$label %||% if (is.na(tag)) "a tag" else paste("tag", quoted(tag)), verdict)
    })))
  }
}

ended_label <- function(subject, verdict) {
  if (verdict == "lost") {
    sprintf("the result was thrown out, since the record of %s is gone", subject)
  } else if (verdict != "holds") {
    sprintf("the result was thrown out with %s", subject)
  }
}
