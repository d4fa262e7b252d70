# Throwing out the results of a cached function, so that no computation that is under way brings one back.
#
# A call has two marks in the function's log. One ends the outer results that were built on its value. The other keeps
# a computation that began earlier from being stored.

computing_mark <- function(key) {
  paste0("computing-", call_mark(key))
}

# Without marks, all its calls.
throw_out <- function(state, marks = NULL) {
  memo <- memo_of(state)
  if (!own_home(state)$is_shared) {
    .Call(C_throw_out_in_process, memo$log, marks)
    session$last_throw_out <- .Call(C_next_time, NULL)
    for (borrower in remembered_handles(memo$log)) .Call(C_throw_out, borrower, memo$log, marks)
  }
  .Call(C_throw_out, memo$handle, memo$log, marks)
}

# Once more afterwards, for an outer call that has read the entry in between.
removing <- function(state, key, code) {
  throw_out(state, if (!is.null(key)) c(computing_mark(key), call_mark(key)))
  on.exit(throw_out(state, if (!is.null(key)) call_mark(key)))
  code
}

# Notes how far the function's log has come, as the computation begins.
note_start <- function(miss) {
  if (miss$request$action == "refresh") {
    tryCatch(throw_out(miss$state, computing_mark(miss$lookup$key$key)), error = miss$storage$request$on_failure)
  }
  miss$began <- .Call(C_next_time, NULL)
  if (miss$storage$is_shared && !miss$state$is_failing) {
    miss$position <- .Call(C_position_in, miss$storage$handle, miss$request$memo$log)
  }
}

own_source <- function(miss) {
  time <- if (!miss$request$memo$storage$is_shared) miss$began %||% .Call(C_next_time, NULL)
  new_source(miss$request$memo$log, miss$position, computing_mark(miss$lookup$key$key), time)
}

# Whether the call, or anything that it is built on, has been thrown out since it began.
is_overtaken <- function(miss, entry) {
  sources <- entry$needs$sources
  if (!is.null(miss$position) || session$last_throw_out > miss$began) sources <- c(sources, list(own_source(miss)))
  miss$is_overtaken <- !is.null(sources) && any(verdicts_on(sources, miss$state, is_fresh = TRUE) != "holds")
}

# Tells whether the entry may stay. A removal may have come between the last look and the write.
settle_write <- function(miss, key) {
  is_late <- !is.null(miss$position) && is_overtaken(miss, NULL)
  if (is_late) .Call(C_remove, miss$storage$handle, key)
  if (is_late || miss$request$action == "refresh") throw_out(miss$state, call_mark(key))
  !is_late
}
