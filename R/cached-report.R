# Telling of each call: a line under the option `cachers.verbose`, and a span where calls are traced.
#
# A *report* is an environment with what is known of the call so far.

# `NULL` if nobody listens. The report ends with `scope`, which is the frame of a running function.
start_report <- function(state, frame, scope, action) {
  tracer <- unwatched(active_tracer())
  if (!is_real_call(action) || (!is_verbose() && is.null(tracer))) {
    return(NULL)
  }
  report <- list2env(parent = emptyenv(), list(
    name = name_in_call(state, frame, caller_of(frame)), outcome = "error", started = as.double(Sys.time()),
    is_verbose = is_verbose(), tracer = tracer
  ))
  if (!is.null(tracer)) report$span <- unwatched(start_span(tracer, report$name, scope))
  do.call(on.exit, list(inline(end_report, report, inline(returnValue, report)), add = TRUE), envir = scope)
  report
}

report_look_up <- function(request, state, lookup, hit) {
  report <- request$report
  report$outcome <- if (is_fresh(hit)) "hit" else "miss"
  report$problem <- lookup$problem
  if (is_fresh(hit)) {
    report$saved <- .Call(C_seconds_saved, request$memo$handle) - report$saved_before
  } else if (request$action == "refresh") {
    report$causes <- "the result is refreshed"
  } else if (!is.null(hit)) {
    report$causes <- "the result expired"
  } else if (!is.null(lookup$key) && !state$is_failing) {
    report$causes <- causes_of_miss(state, lookup, if (is.list(lookup$found)) lookup$found$value)
  }
}

# `value` is the report itself if the call has failed.
end_report <- function(report, value) {
  miss <- report$miss
  report$has_failed <- identical(value, report)
  report$spent <- as.double(Sys.time()) - report$started
  report$problem <- report$problem %||% miss$problem
  if (!is.null(report$problem)) report$outcome <- "uncached"
  if (!is.null(miss$shared)) report$outcome <- if (miss$shared == "stale") "stale" else "hit"
  unwatched({
    if (!is.null(report$tracer)) end_span(report, reason_without_names(report))
    if (report$is_verbose) inform("verbose", report_line(report))
  })
}

report_line <- function(report) {
  reason <- if (report$outcome == "uncached") {
    sub("[.]( [A-Z].*)?$", "", uncached_reason(report$problem))
  } else if (!is.null(report$miss$shared) && report$outcome == "hit") {
    "another call has computed it"
  } else if (report$outcome != "hit" && report$outcome != "error") {
    some_causes(
      c(report$causes, if (isTRUE(report$miss$is_overtaken)) "the result was thrown out before it was stored")
    )
  }
  time <- if (isTRUE(report$saved > 0)) {
    paste("saved", format_seconds(report$saved))
  } else {
    paste(if (report$has_failed) "failed after" else "took", format_seconds(max(report$spent, 0)))
  }
  outcome <- if (report$outcome == "uncached") "miss, not cached" else report$outcome
  gsub("[\r\n]", " ", paste0(printable(report$name), "(): ", outcome, sprintf(" (%s)", reason), ", ", time))
}

some_causes <- function(causes) {
  sentences <- if (length(causes) > 0L) as_sentences(causes) else no_known_cause
  paste(
    c(utils::head(sentences, 3L), if (length(causes) > 3L) sprintf("%d more", length(causes) - 3L)), collapse = "; "
  )
}

# Paths, tags and even the names of fields may be the user's data, and are all in quotes.
reason_without_names <- function(report) {
  if (report$outcome == "uncached") {
    report$problem$reason
  } else if (report$outcome %in% c("miss", "stale")) {
    sentence <- if (length(report$causes) > 0L) as_sentences(report$causes[[1L]]) else no_known_cause
    trimws(gsub(" +", " ", sub("[`\"].*[`\"]", "", sentence)))
  }
}
