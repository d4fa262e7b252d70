# The R side of the user's functions that a store calls: `read_fn`, `write_fn` and `size_fn`.

# Gives `list(value, error, signals)`. Warnings and messages are held back, since what becomes of them depends on how
# the call ends.
outcome_of <- function(code) {
  signals <- list()
  hold <- function(condition) {
    signals[[length(signals) + 1L]] <<- condition
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  outcome <- tryCatch(
    withCallingHandlers(list(value = code), warning = hold, message = hold),
    error = function(error) list(error = error)
  )
  c(outcome, list(signals = signals))
}

signal_again <- function(outcome) {
  for (signal in outcome[["signals"]]) {
    if (inherits(signal, "warning")) warning(signal) else message(signal)
  }
}

call_write_fn <- function(write_fn, boxed, path) {
  outcome_of(write_fn(boxed[[1L]], path))
}

finish_write <- function(outcome, key) {
  signal_again(outcome)
  if (!is.null(outcome[["error"]])) stop_callback("write_fn", key, outcome[["error"]])
}

# Gives the value in a list, or why there is none. A failed read is a silent miss, so its warnings go into the reason.
call_read_fn <- function(read_fn, path) {
  outcome <- outcome_of(read_fn(path))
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
