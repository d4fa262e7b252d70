# What happens inside the calls that are being computed, beyond what their keys hold. The *events* are one list for
# all of them, and each call takes those since its start. So an outer call inherits from the calls inside it.
# `session$depth` counts those calls. The uses of files are such a list too, which Rust keeps,
# with `session$file_count` rows.

add_event <- function(event) {
  if (session$depth > 0) {
    # With a second reference to it, R would copy the list each time.
    events <- session$events
    session$events <- NULL
    events[[length(events) + 1L]] <- event
    session$events <- events
  }
}

events_since <- function(count) {
  session$events[seq_along(session$events) > count]
}

forget_events <- function() {
  session$events <- list()
  session$file_count <- 0
  session$texts <- NULL
  .Call(C_forget_file_uses, TRUE)
}

by_kind <- function(events) {
  split(events, vapply(events, .subset2, "", "kind"))
}

add_deadline <- function(deadline) {
  if (!is.null(deadline) && deadline < Inf) add_event(list(kind = "deadline", deadline = deadline))
}
