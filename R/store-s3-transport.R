# The requests of `cache_s3()`. Rust writes and signs them, and calls `send_requests()`.
#
# A *client* has a curl pool, which keeps the connections, and *transfers*, each of which has the callbacks for one
# request at a time. Clients are kept in `session$curl_clients` by process, so that a fork neither uses its parent's
# nor lets the collector close their connections.

most_s3_connections <- 32L

# A new handle takes time, but an old one adds the headers of each response to those before.
most_uses_of_handle <- 16L

# Failures that another try would only repeat. curl passes on only the words.
hopeless_failures <- "connect to|couldn't connect|could not connect|resolve|certificate|timed out|timeout"

# Gives for each request curl's response, or else `list(words, was_cut)`.
send_requests <- function(requests, patience) {
  process <- as.character(Sys.getpid())
  client <- session$curl_clients[[process]] %||% new_client()
  trust_bundle(client, Sys.getenv("AWS_CA_BUNDLE"))
  # A finalizer that uses a cache meanwhile has to make a client of its own.
  session$curl_clients[[process]] <- NULL
  client$answers <- vector("list", length(requests))
  client$patience <- patience
  client$last_sign <- .Call(C_seconds_since, 0)
  client$is_silent <- client$was_interrupted <- FALSE
  on.exit({
    if (any(lengths(client$answers) == 0L)) {
      lapply(curl::multi_list(client$pool), curl::multi_cancel)
      # Their handles may have a part of an answer.
      client$transfers <- list()
    }
    client$answers <- NULL
    session$curl_clients[[process]] <- client
  })
  # curl may take an interrupt for itself and only stop, and newer versions report our giving up as an interrupt.
  tryCatch(run_transfers(client, requests), interrupt = function(interrupt) client$was_interrupted <- TRUE)
  is_open <- lengths(client$answers) == 0L
  if (client$is_silent) {
    return(replace(client$answers, is_open, list(failure_of("", client))))
  }
  if (client$was_interrupted || any(is_open)) {
    rlang::interrupt()
    raise("unavailable", "A request to the bucket was interrupted.")
  }
  client$answers
}

# `file` has the certificate authorities, or is "" for those of the system.
trust_bundle <- function(client, file) {
  if (!identical(file, client$ca_file)) {
    if (nzchar(file) && file.access(file, 4L) != 0L) {
      raise("argument", sprintf("Can't read '%s', which AWS_CA_BUNDLE names.", printable(file)))
    }
    # A handle keeps the authorities that it was made with.
    client$transfers <- list()
    client$ca_file <- file
  }
}

run_transfers <- function(client, requests) {
  for (number in seq_along(requests)) {
    if (number > length(client$transfers)) client$transfers[[number]] <- new_transfer(client, number)
    client$transfers[[number]](requests[[number]])
    # The first ones are on their way while the rest are prepared.
    if (number %% 8L == 0L && number <= most_s3_connections) curl::multi_run(timeout = 0, pool = client$pool)
  }
  curl::multi_run(pool = client$pool)
}

new_client <- function() {
  list2env(list(pool = curl::new_pool(100L, most_s3_connections), transfers = list()), parent = emptyenv())
}

# Gives a function that starts a request. Its answer goes to this place among the client's.
new_transfer <- function(client, number) {
  force(number)
  moved <- sent <- 0
  handle <- NULL
  uses <- 0L
  is_alive <- function(down, up) {
    if (down[[2L]] + up[[2L]] != moved) {
      moved <<- down[[2L]] + up[[2L]]
      client$last_sign <- .Call(C_seconds_since, 0)
    } else if (.Call(C_seconds_since, client$last_sign) >= client$patience) {
      client$is_silent <- TRUE
    }
    !client$is_silent
  }
  read_body <- function(count) {
    part <- .Call(C_request_body, number - 1, sent, count)
    sent <<- sent + length(part)
    part
  }
  note <- function(answer) {
    client$answers[[number]] <- answer
    client$last_sign <- .Call(C_seconds_since, 0)
  }
  note_failure <- function(words) {
    uses <<- 0L
    note(failure_of(words, client))
  }
  function(request) {
    moved <<- sent <<- 0
    options <- list(
      url = request$url, httpheader = c(request$headers, "Expect:"), customrequest = request$method,
      connecttimeout_ms = ceiling(client$patience * 1000)
    )
    if (!is.null(request$size)) {
      options <- c(options, upload = TRUE, infilesize_large = request$size, readfunction = read_body)
    }
    if (uses == 0L) {
      # A redirection would take the token along, and a proxy that compresses would change the ETag.
      handle <<- curl::new_handle(
        followlocation = FALSE, accept_encoding = "identity", low_speed_time = 0, noprogress = FALSE,
        xferinfofunction = is_alive
      )
      if (nzchar(client$ca_file)) curl::handle_setopt(handle, cainfo = path.expand(client$ca_file))
    }
    # The options of an upload would stay.
    uses <<- if (is.null(request$size)) (uses + 1L) %% most_uses_of_handle else 0L
    curl::handle_setopt(handle, .list = options)
    curl::multi_add(handle, done = note, fail = note_failure, pool = client$pool)
  }
}

failure_of <- function(words, client) {
  if (client$is_silent) {
    return(list(words = sprintf("no answer within %s seconds", format(client$patience, digits = 2L))))
  }
  words <- printable(paste(words, collapse = " "))
  if (grepl("callback aborted|aborted by.* callback", words, ignore.case = TRUE)) client$was_interrupted <- TRUE
  list(words = words, was_cut = !grepl(hopeless_failures, words, ignore.case = TRUE))
}
