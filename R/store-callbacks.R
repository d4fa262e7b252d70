# The R side of the functions that Rust calls back: `read_fn`, `write_fn` and `size_fn`.

# extendr hides the caller's handlers, so whatever `fn` signals is caught here
# and returned as data: `list(value, error, signals, interrupted)`.
as_catcher <- function(fn) {
  function(arguments) {
    signals <- list()
    hold <- function(condition) {
      signals[[length(signals) + 1L]] <<- condition
      tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
    }
    outcome <- tryCatch(
      withCallingHandlers(list(value = call_by_position(fn, arguments)), warning = hold, message = hold),
      error = function(error) list(error = error),
      interrupt = function(interrupt) list(interrupted = TRUE)
    )
    c(outcome, list(signals = signals))
  }
}

call_by_position <- function(fn, arguments) {
  if (length(arguments) == 1L) fn(arguments[[1L]]) else fn(arguments[[1L]], arguments[[2L]])
}

signal_again <- function(outcome) {
  for (signal in outcome[["signals"]]) {
    if (inherits(signal, "warning")) warning(signal) else message(signal)
  }
  if (isTRUE(outcome[["interrupted"]])) {
    rlang::interrupt()
    # Only reached if interrupts are suspended or a handler resumes, but the work was cut short.
    raise("callback", "`read_fn` or `write_fn` was interrupted.")
  }
}

finish_write <- function(outcome, key) {
  signal_again(outcome)
  if (!is.null(outcome[["error"]])) stop_callback("write_fn", key, outcome[["error"]])
}

# Gives the value in a list, or why there is none. A failed read is a silent
# miss, so its warnings go into the reason.
finish_read <- function(outcome) {
  if (!is.null(outcome[["error"]])) {
    causes <- c(tolerated_message(outcome[["error"]]), vapply(outcome[["signals"]], message_of, ""))
    return(paste(causes, collapse = "; "))
  }
  signal_again(outcome)
  outcome["value"]
}

call_size_fn <- function(size_fn, key, boxed) {
  size <- withCallingHandlers(
    size_fn(boxed[[1L]]),
    error = function(error) stop_callback("size_fn", key, error)
  )
  if (!is_plain_number(size) || size < 0) {
    raise("callback", sprintf(
      "`size_fn` must give one number of bytes, 0 or more, but for key %s it gave %s.",
      quoted(key), describe(size)
    ))
  }
  as.double(size)
}

stop_callback <- function(name, key, error) {
  raise("callback", sprintf("`%s` failed for key %s: %s", name, quoted(key), message_of(error)), error)
}
