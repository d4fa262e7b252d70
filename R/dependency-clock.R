# The date and the time.

# Stored: the date in each time zone that the call has asked about, as text, named by the zone.
dependency_date <- function() {
  list(
    start = function(miss) {
      interest <- miss$watch$interest
      if (isTRUE(interest$uses_workers) && any(interest$names %in% known("date_reader"))) note_date("")
    },
    record = function(miss, events, rows) {
      dates <- if (!"Sys.Date" %in% miss$state$ignore) unlist(lapply(events, `[[`, "date"))
      dates[!duplicated(names(dates))]
    },
    check = function(dates, state, lookup) if (!identical(dates_in(names(dates)), dates)) "the date",
    describe = function(dates) "the date",
    inherit = function(dates, state, lookup) add_event(list(kind = "date", date = dates)),
    is_quick = always
  )
}

dates_in <- function(zones) {
  date_in <- function(zone) as.double(if (zone == "local") Sys.Date() else as.Date(as.POSIXlt(Sys.time(), zone)))
  vapply(zones, date_in, 0)
}

note_date <- function(zone) {
  zone <- if (is_string(zone) && nzchar(zone)) zone else "local"
  if (is_first_note(paste("date", zone))) add_event(list(kind = "date", date = dates_in(zone)))
}

# Stored: `TRUE`, for a result that may hold the time. Only a function that allows for that may take it.
dependency_time <- function() {
  list(
    start = function(miss) if (!is.null(miss$watch) && reads_unwatched_clock(miss)) note_timed_result(miss),
    record = function(miss, events, rows) {
      if (!is.null(events) && !allows_clock(miss$state)) stop_uncached("time", "the time")
      if (!is.null(events) || !is.null(miss$is_timed)) TRUE
    },
    check = function(fact, state, lookup) if (!allows_clock(state)) "the time",
    is_quick = always
  )
}

allows_clock <- function(state) {
  !is.null(state$ttl) || "Sys.time" %in% state$ignore
}

# The calls around one that allows for the time have nothing more to allow for.
note_timed_result <- function(miss) {
  miss$is_timed <- miss$has_needs <- TRUE
  if (!allows_clock(miss$state) || is_in_fork()) add_event(list(kind = "time"))
}

# A primitive can have no watcher, and none runs in a worker.
reads_unwatched_clock <- function(miss) {
  interest <- miss$watch$interest
  clocks <- intersect(if (interest$uses_workers) known("time_reader") else "proc.time", interest$names)
  length(clocks) > 0L && result_depends_on(miss$state$original, clocks)
}

# A clock has been read. This follows its value up through the callers, for as long as it may reach their results.
note_clock <- function(name) {
  miss <- session$interest$miss
  frame <- caller_of(parent.frame())
  if (!is_watching() || is_loading()) {
    return()
  }
  is_ignored_argument <- identical(frame, miss$request$caller) & !is.null(miss$state$ignore)
  if (is.null(miss$is_timed) && !is_ignored_argument) follow_time(name, frame, miss)
}

follow_time <- function(name, frame, miss) {
  step <- list(names = name, is_users = FALSE)
  while (!is.null(step)) {
    number <- function_around(frame)
    if (number <= miss$frame_number) {
      return(note_timed_result(miss))
    }
    step <- next_step(step, number)
    frame <- caller_of(sys.frame(number))
  }
}

# The number of the frame of the function whose code runs in `env`, or 0.
function_around <- function(env) {
  frames <- sys.frames()
  for (home in local_environments(env)) {
    number <- Position(function(frame) identical(frame, home), frames, nomatch = 0L)
    if (number > 0L && identical(environment(sys.function(number)), parent.env(home))) {
      return(number)
    }
  }
  0L
}

# With more names in its code, a package's function only times its own work.
longest_clock_function <- 80L

# `step` has the `names` of the calls that give the time in the frame with this number. The result has them for its
# caller, or is `NULL` if the time goes no further.
next_step <- function(step, number) {
  fn <- sys.function(number)
  package <- package_of_frame(sys.frame(number))
  is_users <- is.null(package) || origin_of(package) == "own"
  name <- name_of_callee(sys.call(number))
  passes_on <- if (inherits(fn, "cachers_cached") || (step$is_users && !is_users)) {
    # As `lapply()` does, with a function of the user's.
    TRUE
  } else if (is_users) {
    result_depends_on(fn, step$names)
  } else {
    is_clock_function(fn, name, package, step$names)
  }
  # A method is called by its generic's name.
  names <- c(name, sub("[.][^.]*$", "", name), sub("[.].*", "", name))
  if (passes_on) list(names = names, is_users = any(step$is_users, is_users))
}

is_clock_function <- function(fn, name, package, clocks) {
  !package %in% c(r_packages, "cachers") && !name %in% known("date_reader") &&
    length(all.names(body(fn))) <= longest_clock_function && result_depends_on(fn, clocks, counts_durations = FALSE)
}
