# The requests of `cache_s3()`. Rust writes and signs them, and calls `send_requests()`.
#
# A curl *pool* keeps the connections. Pools are kept in `session$curl_pools` by process, so that a fork neither
# uses its parent's nor lets the collector close them.

most_s3_connections <- 32L

# Failures that another try would only repeat. curl passes on only the words.
hopeless_failures <- "connect to|couldn't connect|could not connect|resolve|certificate|timed out|timeout"

# Gives for each request curl's response, or else `list(words, was_cut)`.
send_requests <- function(requests, patience) {
  process <- as.character(Sys.getpid())
  pool <- session$curl_pools$get(process) %||% curl::new_pool(100L, most_s3_connections)
  # A finalizer that uses a cache meanwhile has to make a pool of its own.
  session$curl_pools$remove(process)
  batch <- new.env(FALSE, emptyenv())
  batch$answers <- vector("list", length(requests))
  batch$patience <- patience
  batch$last_sign <- seconds_now()
  on.exit({
    if (any(lengths(batch$answers) == 0L)) lapply(curl::multi_list(pool), curl::multi_cancel)
    session$curl_pools$set(process, pool)
  })
  for (number in seq_along(requests)) add_request(requests[[number]], number, batch, pool)
  curl::multi_run(pool = pool)
  # curl takes an interrupt for itself, and only stops.
  if (isTRUE(batch$was_interrupted) || any(lengths(batch$answers) == 0L)) {
    rlang::interrupt()
    raise("unavailable", "A request to the bucket was interrupted.")
  }
  batch$answers
}

# curl asks many times for each request, and `Sys.time()` would take a tenth of a hit.
seconds_now <- function() {
  .Call(C_seconds_since, 0)
}

add_request <- function(request, number, batch, pool) {
  force(number)
  moved <- 0
  is_alive <- function(down, up) {
    if (down[[2L]] + up[[2L]] != moved) {
      moved <<- down[[2L]] + up[[2L]]
      batch$last_sign <- seconds_now()
    } else if (.Call(C_seconds_since, batch$last_sign) >= batch$patience) {
      batch$is_silent <- TRUE
    }
    is.null(batch$is_silent)
  }
  note <- function(answer) {
    batch$answers[[number]] <- answer
    batch$last_sign <- seconds_now()
  }
  options <- list(
    url = request$url, customrequest = request$method, httpheader = c(request$headers, "Expect:"),
    # A redirection would take the token along, and a proxy that compresses would change the ETag.
    followlocation = FALSE, accept_encoding = "identity",
    connecttimeout_ms = ceiling(batch$patience * 1000), low_speed_time = 0, noprogress = FALSE, xferinfofunction = is_alive
  )
  handle <- curl::new_handle(.list = c(options, if (!is.null(request$size)) upload_options(number, request$size)))
  curl::multi_add(handle, done = note, fail = function(words) note(failure_of(words, batch)), pool = pool)
}

upload_options <- function(number, size) {
  sent <- 0
  list(
    upload = TRUE, infilesize_large = size,
    readfunction = function(count) {
      part <- .Call(C_request_body, number - 1, sent, count)
      sent <<- sent + length(part)
      part
    }
  )
}

failure_of <- function(words, batch) {
  words <- printable(paste(words, collapse = " "))
  if (!is.null(batch$is_silent)) {
    return(list(words = sprintf("no answer within %s seconds", format(batch$patience, digits = 2L))))
  }
  if (grepl("callback", words, ignore.case = TRUE)) batch$was_interrupted <- TRUE
  list(words = words, was_cut = !grepl(hopeless_failures, words, ignore.case = TRUE))
}
