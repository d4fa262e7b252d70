# What a call prints.

# Stored: `list(text, settings)`, with the settings for display as in `dependency-settings.R`. The text is `NA` if it is
# not known.
dependency_output <- function() {
  list(
    start = function(miss) if (!is.null(miss$watch)) start_recording(miss),
    stop = function(miss, has_returned) if (!is.null(miss$recording)) stop_recording(miss),
    record = function(miss, events, rows) if (!is.null(miss$output)) output_fact(miss),
    check = function(fact, state, lookup) {
      if (is_output_captured()) if (is.na(fact$text)) "what it prints" else changed_settings(fact$settings)
    },
    inherit = function(fact, state, lookup) inherit_settings(fact$settings, TRUE),
    on_hit = function(fact, entry, state, lookup) {
      if (is.null(lookup$is_own_result)) repeat_output(fact$text)
      entry
    },
    is_quick = function(fact, state) count_of_sinks() == 0L
  )
}

# A *tee* is a sink that passes all output on, and keeps a copy. Calls inside each other share `session$tee`.

# R has room for 20 sinks.
most_sinks <- 15L

start_recording <- function(miss) {
  if (!is.null(session$left_tee)) remove_left_tee()
  outer <- session$tee
  is_own <- !is_on_top(outer)
  level <- if (is_own) count_of_sinks() + 1L
  if (is_own && level > most_sinks) {
    miss$output <- NA_character_
    miss$has_needs <- TRUE
    return()
  }
  if (is_own) {
    suspendInterrupts({
      connection <- rawConnection(raw(), "w")
      sink(connection, split = TRUE)
      session$tee <- list(connection = connection, level = level, count = sum(outer$count, 1L))
      miss$recording <- list(is_own = TRUE, outer = outer, start = 0)
    })
  } else {
    miss$recording <- list(is_own = FALSE, start = seek(outer$connection))
  }
}

# The call may have closed all connections.
is_open_tee <- function(tee) {
  !is.null(tee) && any(unclass(tee$connection) == getAllConnections()) &&
    identical(attr(getConnection(tee$connection), "conn_id"), attr(tee$connection, "conn_id"))
}

is_on_top <- function(tee) {
  !is.null(tee) && unclass(stdout()) == unclass(tee$connection)
}

# Most often there is none, and `sink.number()` is slow to say so.
count_of_sinks <- function() {
  if (unclass(stdout()) == 1L) 0L else sink.number()
}

stop_recording <- function(miss) {
  recording <- miss$recording
  tee <- session$tee
  miss$recording <- NULL
  is_open <- is_open_tee(tee)
  is_top <- is_open && is_on_top(tee)
  if (!is_top) {
    miss$problem <- list(reason = "changed", subject = "where output goes")
  } else if (seek(tee$connection) > recording$start) {
    miss$output <- enc2utf8(text_since(tee, recording$start))
  }
  miss$has_needs <- miss$has_needs || !is.null(miss$output) || !is.null(session$tee$has_gap)
  if (!is.null(tee$has_gap)) miss$output <- NA_character_
  if (recording$is_own) {
    session$tee <- recording$outer
    if (is_open) end_tee(tee, is_top)
  }
}

end_tee <- function(tee, is_top = TRUE) {
  if (!is_top && sink.number() > tee$level) {
    # The call has left a sink of its own on top.
    session$left_tee <- tee
    return()
  }
  # If the call has removed the tee, it meant the sink below.
  if (is_top || sink.number() > 0L) sink()
  if (!is.null(tee$passed_on)) cat(text_since(tee, tee$passed_on))
  close.connection(tee$connection)
}

text_since <- function(tee, start) {
  bytes <- if (seek(tee$connection) > start) rawConnectionValue(tee$connection)
  rawToChar(as.raw(bytes[seq_along(bytes) > start & bytes != 0L]))
}

# R passes on nothing that is written straight to `stdout()`, as by `dput()`. So once other code than `cat()` and its
# kin has asked for that connection, the tee holds all output back, and passes it on whenever somebody asks again.
note_stdout <- function(...) {
  tee <- session$tee
  is_held <- !is.null(tee$passed_on)
  if (is.null(tee) || isTRUE(session$is_passing_on) || !needs_holding(sys.nframe() - 2L, is_held)) {
    return()
  }
  on.exit(session$is_passing_on <- FALSE)
  session$is_passing_on <- TRUE
  # Each pass copies all the output so far.
  if (is_on_top(tee) && (!is_held || seek(tee$connection) > tee$passed_on * 1.01)) {
    suspendInterrupts({
      sink()
      cat(text_since(tee, tee$passed_on %||% Inf))
      session$tee$passed_on <- seek(tee$connection)
      sink(tee$connection)
    })
  }
}

# `number` is that of the frame in which `stdout()` is evaluated.
needs_holding <- function(number, is_held) {
  number > 0L && !identical(environment(sys.function(number)), namespace) &&
    (is_held || !name_of_callee(sys.call(number)) %in% known("stdout_user"))
}

remove_left_tee <- function() {
  if (!is.null(session$left_tee) && is_open_tee(session$left_tee) && is_on_top(session$left_tee)) {
    end_tee(session$left_tee)
    session$left_tee <- NULL
  }
}

is_output_captured <- function() {
  sink.number() > sum(session$tee$count, !is.null(session$left_tee))
}

# The calls around a hit would have printed this too.
repeat_output <- function(text) {
  if (is.na(text)) {
    if (!is.null(session$tee)) session$tee$has_gap <- TRUE
  } else if (sink.number() > 0L) {
    cat(text)
  }
}

output_fact <- function(miss) {
  text <- miss$output
  if (!is.null(secret_among(list(text), ignored_secrets(ignored_arguments(miss))))) text <- NA_character_
  for (name in c("width", "max.print")) add_setting("getOption", name, is_display = TRUE)
  events <- by_kind(events_since(miss$event_count))$settings
  list(text = text, settings = settings_fact(Filter(function(event) event$is_display, events), miss))
}
