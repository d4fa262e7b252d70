#' Errors, warnings and messages
#'
#' @description
#' Every error that cachers raises has the class `cachers_error`, so you can catch it without hiding errors in your
#' own code:
#'
#' ```r
#' tryCatch(cache$set("fit", fit), cachers_error = function(error) message("Not stored."))
#' ```
#'
#' The error's message names the key or the path, and the cause. If it wraps another error, that one is in its field
#' `parent`. An error in your own `value` or `missing` expression reaches you unchanged.
#'
#' A cache goes on after some failures, such as an outage. It does not go on after an interrupt, or after the error
#' that ends a limit from [setTimeLimit()].
#'
#' @section Errors:
#' Each error also has one of these classes.
#'
#' | Class | Cause |
#' | --- | --- |
#' | `cachers_error_argument` | An argument or an option is not valid. |
#' | `cachers_error_key` | A key is not valid: see "Keys" in [cache_methods]. |
#' | `cachers_error_value` | A value cannot be serialized, hashed or stored. |
#' | `cachers_error_io` | The system refused a file operation. |
#' | `cachers_error_destroyed` | The cache's directory has been destroyed or removed. |
#' | `cachers_error_callback` | A function that you supplied failed, such as `write_fn` or `size_fn`. |
#' | `cachers_error_recursion` | `get_or_set()` was asked for the key that it is computing. |
#' | `cachers_error_layer` | A layer lacks what a call needs. |
#' | `cachers_error_unavailable` | A server or token service is down, full or over a quota, or a certificate fails. |
#' | `cachers_error_denied` | A server refused the password, the bucket or a right, or AWS's profile is unreadable. |
#' | `cachers_error_unsupported` | An S3 server ignores the conditions that the call needs. |
#' | `cachers_error_format` | A saved cache object is damaged, or from a later release. |
#' | `cachers_error_internal` | There is a bug in cachers. |
#'
#' @section Warnings:
#' Warnings have the class `cachers_warning`, and one of these.
#'
#' | Class | Cause |
#' | --- | --- |
#' | `cachers_warning_reference` | A value on disk holds a reference object: see `warn_ref_objects` in [cache_disk()]. |
#' | `cachers_warning_files_remain` | `reset()` or `destroy()` left files or objects that no cache wrote. |
#' | `cachers_warning_over_limit` | A bucket cannot be held to its limits, for lack of a right. |
#' | `cachers_warning_not_stored` | A value could not be stored. |
#' | `cachers_warning_stale` | Computing a new value failed, so the old one was used. |
#' | `cachers_warning_log` | The log could not be written. |
#' | `cachers_warning_unavailable` | A store is out of order. |
#' | `cachers_warning_scripts` | Redis forbids the command `EVAL`. |
#' | `cachers_warning_unlocked` | An S3 server ignores conditions, so several processes may compute one value. |
#' | `cachers_warning_url` | A parameter in a Redis URL is ignored. |
#'
#' @section Messages:
#' Messages have the class `cachers_message`, and one of these.
#'
#' | Class | Cause |
#' | --- | --- |
#' | `cachers_message_uncached` | A call of a [cached()] function is not cached. |
#' | `cachers_message_no_hits` | One object is different at each call, and prevents all hits. |
#' | `cachers_message_ignore` | A name in `ignore` matches nothing. |
#' | `cachers_message_verbose` | The option `cachers.verbose` is on. |
#' | `cachers_message_waiting` | In an interactive session, a call has waited two seconds for another process. |
#'
#' @name cachers_error
#' @examples
#' cache <- cache_mem()
#' tryCatch(cache$get("Not a key"), cachers_error_key = conditionMessage)
NULL

raise <- function(kind, message, parent = NULL) {
  stop(new_condition("error", kind, message, parent))
}

caution <- function(kind, message, parent = NULL) {
  warning(new_condition("warning", kind, message, parent))
}

inform <- function(kind, text) {
  message(new_condition("message", kind, paste0(text, "\n")))
}

new_condition <- function(type, kind, message, parent = NULL) {
  family <- paste0("cachers_", type)
  structure(
    list(message = message, call = user_call(), parent = parent),
    class = c(paste0(family, "_", kind), family, type, "condition")
  )
}

# The call by which the user's code entered the package.
user_call <- function() {
  parents <- sys.parents()
  frame <- sys.nframe()
  entry <- frame
  while (frame > 0L) {
    home <- topenv(environment(sys.function(frame)))
    if (identical(home, namespace)) {
      entry <- frame
    } else if (!identical(home, .BaseNamespaceEnv)) {
      # A cached function is ours too, though it lives among the user's.
      if (exists(".cached_state", environment(sys.function(frame)) %||% emptyenv(), inherits = FALSE)) entry <- frame
      break
    }
    # A function that native code called has no parent frame.
    frame <- if (parents[[frame]] < frame) parents[[frame]] else frame - 1L
  }
  call <- sys.call(entry)
  text <- deparse(call, nlines = 50L)
  if (!any(may_hold_password(text), grepl(secret_arguments, text, ignore.case = TRUE, useBytes = TRUE))) call
}

secret_arguments <- "(password|passwd|pwd|credentials|headers) *=|cache_dbi[(]"

# As a URL does, even one that lacks its scheme.
may_hold_password <- function(text) {
  grepl("://|:.*@|pass=", text, useBytes = TRUE)
}

message_of <- function(condition) {
  printable(paste(conditionMessage(condition), collapse = "\n"))
}

time_limit_messages <- paste("reached", c("elapsed", "CPU", "session elapsed", "session CPU"), "time limit")

# The message of an error that we mean to go on after.
#
# A time limit is raised again instead: R has lifted it, so nothing else would stop the caller. A "TimeoutException"
# is the end of a limit that the failed code had set for itself, with `R.utils::withTimeout()`.
tolerated_message <- function(error) {
  message <- message_of(error)
  is_time_limit <- vapply(printable(gettext(time_limit_messages, domain = "R")), grepl, NA, message, fixed = TRUE)
  if (any(is_time_limit) && !inherits(error, "TimeoutException") && !inherits(error$parent, "TimeoutException")) {
    stop(error)
  }
  message
}

# Valid UTF-8, whatever bytes came in.
printable <- function(text) {
  iconv(enc2utf8(text), "UTF-8", "UTF-8", sub = "byte")
}

quoted <- function(text, width = 60L) {
  if (Encoding(text) == "bytes") Encoding(text) <- "unknown"
  text <- printable(as.vector(text))
  if (!is.na(text) && nchar(text) > width) text <- paste0(substr(text, 1L, width - 3L), "...")
  encodeString(text, quote = "\"")
}

# Completes "must be ..., not".
describe <- function(x) {
  if (is.null(x)) {
    "`NULL`"
  } else if (is.function(x)) {
    "a function"
  } else if (inherits(x, "difftime") && length(x) == 1L) {
    format(x)
  } else if (is.object(x)) {
    paste("an object of class", quoted(class(x)[[1L]]))
  } else if (is.atomic(x) && length(x) == 1L) {
    describe_scalar(x)
  } else if (is.atomic(x)) {
    sprintf("%s vector of length %.0f", with_article(typeof(x)), length(x))
  } else {
    with_article(typeof(x))
  }
}

describe_scalar <- function(x) {
  if (!is.character(x) || is.na(x)) {
    paste0("`", as.character(x), "`")
  } else if (may_hold_password(x)) {
    "a URL"
  } else {
    paste("the string", quoted(x))
  }
}

with_article <- function(noun) {
  paste(if (grepl("^[aeiou]", noun)) "an" else "a", noun)
}

stop_argument <- function(name, expected, x) {
  raise("argument", sprintf("`%s` must be %s, not %s.", name, expected, describe(x)))
}

stop_invalid_key <- function(key, limit) {
  shown <- if (is_string(key)) quoted(key) else describe(key)
  raise("key", sprintf(
    "Invalid key: %s. A key is one string of 1 to %s characters from a-z, 0-9, \"_\" and \"-\".",
    shown, format(limit, big.mark = ",")
  ))
}

stop_unserializable <- function(key, error) {
  raise("value", sprintf("Can't serialize the value for key %s: %s", quoted(key), message_of(error)), error)
}
