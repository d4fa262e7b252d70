# The credentials of `cache_s3()`. No message shows a part of them.

# Rust keeps the result until `renew_after`. If the last credentials are `still_good`, a failure
# only gives the time of the next try. Otherwise it is an outage, since the service that hands them out may be down.
locate_credentials <- function(source, still_good, endpoint) {
  if (is.function(source)) {
    ask_for_credentials(source, "`credentials`", still_good)
  } else if (!is.null(source)) {
    # Nothing could replace them, so it is for the server to say that they have expired.
    utils::modifyList(read_credentials(source, "`credentials`"), list(renew_after = Inf, expires_after = Inf))
  } else if (has_keys_in_environment()) {
    credentials_in_environment()
  } else if (requireNamespace("paws.common", quietly = TRUE)) {
    check_profile_fits(endpoint)
    ask_for_credentials(paws.common::locate_credentials, "`paws.common::locate_credentials()`", still_good)
  } else {
    raise("denied", paste(
      "There are no credentials for the bucket. Set the environment variables AWS_ACCESS_KEY_ID and",
      "AWS_SECRET_ACCESS_KEY, or give `credentials`, or install the package paws.common to use AWS's other sources."
    ))
  }
}

# They are read for each call, which costs little.
credentials_in_environment <- function() {
  found <- trimws(Sys.getenv(c("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"), names = FALSE))
  if (!all(nzchar(found[1:2]), is_header_text(found))) {
    raise("denied", "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY must both be set, and to text without spaces.")
  }
  list(key_id = found[[1L]], secret = found[[2L]], token = found[[3L]], renew_after = 0, expires_after = 0)
}

is_header_text <- function(text) {
  !grepl("[^!-~]", text, useBytes = TRUE, perl = TRUE)
}

ask_for_credentials <- function(fn, label, still_good) {
  answer <- tryCatch(call_aside(fn), error = identity)
  if (!inherits(answer, "error")) {
    return(read_credentials(answer, paste("The result of", label)))
  }
  cause <- tolerated_message(answer)
  if (still_good) list(renew_after = 10) else list(failure = paste(label, "failed:", with_full_stop(cause)))
}

# Takes the names that paws, AWS's services and its environment variables use.
read_credentials <- function(answer, label) {
  fields <- if (is.list(answer) || is.character(answer)) as.list(answer) else list()
  names(fields) <- sub("^aws", "", gsub("_", "", tolower(names(fields)), fixed = TRUE))
  text <- function(name) if (is_string(fields[[name]])) trimws(fields[[name]]) else ""
  found <- list(key_id = text("accesskeyid"), secret = text("secretaccesskey"), token = text("sessiontoken"))
  if (!all(nzchar(found[c("key_id", "secret")]), is_header_text(unlist(found)))) {
    stop_without_call(paste(
      label, "must be a list with the strings `access_key_id` and `secret_access_key`, and may have `session_token`",
      "and `expiration`. The strings may have no spaces."
    ))
  }
  left <- seconds_until(fields[["expiration"]] %||% fields[["expiry"]] %||% fields[["expires"]], label)
  c(found, renew_after = left - min(300, left / 2), expires_after = left)
}

seconds_until <- function(expiration, label) {
  if (length(expiration) == 0L) {
    return(Inf)
  }
  moment <- if (is_string(expiration)) parse_moment(expiration) else expiration
  seconds <- if (inherits(moment, "POSIXt") || is.numeric(moment)) as.double(moment)
  if (!is_plain_number(seconds)) {
    stop_without_call(paste(label, "has an `expiration` that is no date-time, such as `Sys.time() + 3600`."))
  }
  # paws counts some in milliseconds.
  (if (seconds > 1e11) seconds / 1000 else seconds) - as.double(Sys.time())
}

# As in "2030-01-31T12:00:00Z".
parse_moment <- function(text) {
  text <- sub("(Z|UTC)$", "+0000", sub("([+-][0-9]{2}):([0-9]{2})$", "\\1\\2", text))
  as.POSIXct(text, "UTC", "%Y-%m-%dT%H:%M:%OS%z")
}
