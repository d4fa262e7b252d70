# Telling the user that calls are not cached, and what to do about it.

seed_advice <- "Call `set.seed()` inside it, or write `ignore = \".Random.seed\"` if any one draw will do."

# A *problem* is a `reason`, which is one of these names, and the `subject` that it is about. Where a text has
# `{ignore}`, the subject's name in `ignore` is a way out.
uncached_reasons <- c(
  budget = "Too much code and too many objects can be reached from %s. Pass only the parts that are needed{ignore}.",
  callers = "Its code looks for variables in its callers, with %s. Pass them as arguments.",
  changed = "It changes %s, and a hit would not. Do that outside the cached function{ignore}.",
  connection = paste(
    "There is an open connection in %s, and what it will give can't be seen. Pass the path or the text",
    "instead{ignore}."
  ),
  depends = paste(
    "A hit would have to check %s again, which takes a value that is ignored or can't be stored. Make that call",
    "outside, and pass its result."
  ),
  disabled = "Caching is turned off, by the option `cachers.enabled` or by `CACHERS_ENABLED`, for %s.",
  drawing = "It draws on %s that stays open, and a hit would not. Give back the data or the plot, and draw outside.",
  drawn = paste(
    "It sets the seed before it draws the random numbers in %s. Draw them inside the function, or before the",
    "call."
  ),
  expired = "The time of its %s has passed. Give a later one.",
  failed = "Evaluating %s gave an error. Pass a value{ignore}.",
  file = "It reads %s and changes it, and a hit would not. Change it outside the cached function.",
  folder = paste(
    "It may read all of the folder %s, which has too many files to check. Write `files = FALSE`, and put what matters",
    "in `depends`."
  ),
  fork = "What it depends on in %s can't be checked. Cache the function that runs there instead.",
  global = "It may read any global variable, through %s. Pass the variables that it needs as arguments{ignore}.",
  masked = paste(
    "It is called inside %s, and may read that verb's data with `n()` or the like. Pass what it needs as",
    "arguments."
  ),
  opaque = "A part of %s can't be seen into. Pass plain values{ignore}.",
  pointer = paste(
    "Its result holds %s, which would be dead when it is read from storage. Give `pack` and `unpack` to turn the",
    "result into plain data and back, or `pack = identity` if it does survive."
  ),
  reactive_write = "It writes to the reactive value %s, and a hit would not. Do that outside the function{ignore}.",
  returned = "It gives back %s, and a hit would give a copy. Give back the result alone.",
  secret = paste(
    "Its result holds the text of %s, which is ignored and so is never stored. Leave that out of the result, or",
    "write `pack = identity` if it may be stored."
  ),
  shared = "Its result holds %s, which all callers would share. Give back its contents instead.",
  time = paste(
    "Its result may hold or depend on %s. Give it a `ttl`, or write `ignore = \"Sys.time\"` if the time does not",
    "matter."
  ),
  timer = "It sets a timer with %s, and a hit would not. Call that outside the cached function.",
  too_large = "Its result is larger than the cache's %s. Give it a cache with more room.",
  unseeded = paste("It draws %s from a stream that nobody has seeded.", seed_advice),
  unsteady = paste(
    "It goes by the code of %s, and that code may give another value each time. Put the value in a variable",
    "first, and pass that{ignore}."
  ),
  untagged = "The cache can't keep the record of %s just now, so nothing could invalidate the result.",
  whole_reactive = paste(
    "It may write to or isolate parts of the reactive object in %s. Pass the values that it needs, as in",
    "`input$x`, and write outside the cached function{ignore}."
  )
)

uncached_reason <- function(problem) {
  around <- strsplit(c(uncached_reasons, session$reasons)[[problem$reason]], "{ignore}", fixed = TRUE)[[1L]]
  way_out <- if (length(around) > 1L) ignoring(problem$subject)
  paste0(
    sprintf(around[[1L]], printable(problem$subject)), sprintf(", or write %s if it does not matter", way_out),
    around[-1L]
  )
}

# What to write so that the thing with this label is ignored, or `NULL` if the label has no name in it.
ignoring <- function(label) {
  name <- name_in_label(label)
  if (!name %in% c(NA, "depends", "pack", "tags")) sprintf("`ignore = %s`", encodeString(name, quote = "\""))
}

# As in "variable `n`", or "`getOption("digits")`".
name_in_label <- function(labels) {
  names <- ifelse(grepl("`.+`", labels), sub("^[^`]*`([^`]+)`.*", "\\1", labels), NA)
  sub("^[[:alnum:]._]+[(]\"(.*)\"[)]$", "\\1", names)
}

# Ends the gathering of a call's inputs.
stop_uncached <- function(reason, subject) {
  stop(errorCondition("not cached", problem = list(reason = reason, subject = subject), class = "cachers_uncached"))
}

function_label <- function(state) {
  written <- state$written %||% if (state$name != "f") as.name(state$name)
  if (is.null(written)) "a cached function" else sprintf("`%s()`", deparse1(written))
}

# A method of a class says each thing once for all objects.
inform_once <- function(state, kind, text) {
  memo <- memo_of(state$first_state %||% state)
  if (!text %in% memo$told) {
    memo$told <- c(memo$told, text)
    inform(kind, text)
  }
}

# There is a `key` if the problem only showed when the function ran.
note_uncached <- function(state, problem, key = NULL) {
  state$uncached <- state$uncached + 1
  memo <- memo_of(state)
  memo$last_problem <- list(problem = problem, key = key$key)
  memo$streaks <- NULL
  text <- sprintf("This call of %s is not cached. %s", function_label(state), uncached_reason(problem))
  inform_once(state, "uncached", text)
}

# After this many misses in a row for which one object has changed, that object is the likely cause.
longest_streak <- 10L

# For a function that has never had a hit. New plain arguments and new inputs in an app are its ordinary work.
note_changes <- function(state, memo, before, key) {
  if (is.null(before) || (is.null(key$of_arguments) && identical(key$code_hashes, before$code_hashes))) {
    memo$streaks <- NULL
    return()
  }
  changed <- changed_objects(memo$arguments, before, key)
  memo$streaks <- vapply(changed, function(label) sum(memo$streaks[names(memo$streaks) == label]) + 1, 0)
  causes <- changed[memo$streaks == longest_streak]
  if (length(causes) > 0L && is.null(memo$has_named_cause)) {
    memo$has_named_cause <- TRUE
    cause <- causes[[1L]]
    inform_once(state, "no_hits", paste0(
      sprintf(
        "No call of %s has been a hit, because %s is different each time.", function_label(state), printable(cause)
      ),
      sprintf(" If the result does not depend on it, write %s.", ignoring(cause))
    ))
  }
}

changed_objects <- function(arguments, before, now) {
  of_code <- differences(part_hashes(before$code, before$code_hashes), part_hashes(now$code, now$code_hashes))
  of_arguments <- differences(
    part_hashes(before$of_arguments, before$argument_hashes), part_hashes(now$of_arguments, now$argument_hashes)
  )
  objects <- input_labels(arguments, now)[now$has_objects]
  of_inputs <- intersect(objects, differences(input_hashes(arguments, before), input_hashes(arguments, now)))
  changed <- c(of_inputs, of_code, of_arguments)
  changed[!startsWith(changed, "reactive")]
}

# The names in `ignore` that neither the code nor this call has led to.
unmatched_names <- function(state, lookup = NULL) {
  memo <- memo_of(state)
  plans <- c(list(memo$prepared$code, lookup$key$of_arguments), memo$text$plans)
  quoted <- Filter(function(input) inherits(input, "cachers_quoted"), lookup$inputs)
  met <- c(
    unlist(lapply(plans, `[[`, "met_ignored")), unlist(lapply(quoted, function(input) all.names(input$code))),
    grep("^session($|[$])", state$ignore, value = TRUE), ".Random.seed", "Sys.time", "Sys.Date", memo$met_settings
  )
  setdiff(ignored_names(state), met)
}

# A later call may still pass an argument of any name to `...`.
report_unmatched <- function(state, lookup) {
  memo <- memo_of(state)
  if (is.null(memo$has_checked_ignore) && !"..." %in% names(formals_of(state$original))) {
    memo$has_checked_ignore <- TRUE
    for (name in unmatched_names(state, lookup)) {
      inform_once(state, "ignore", sprintf(paste(
        "`ignore` names %s, which is no argument of %s, and nothing that its code reads.",
        "Write it as `explain()` of `cache_of()` lists it."
      ), quoted(name), function_label(state)))
    }
  }
}

# What differs between the keys of two calls. `cached/call.rs` lists the fields of a key.

part_hashes <- function(plan, hashes = plan$hashes) {
  `names<-`(as.character(hashes), make.unique(as.character(plan$labels), " "))
}

input_labels <- function(arguments, key) {
  names <- arguments$input_names
  c(
    ifelse(names %in% arguments$names, argument_label(names), names),
    if (key$code$is_indirect) "what the arguments name",
    if (key$has_settings) "contrasts, or the options for writing numbers"
  )
}

input_hashes <- function(arguments, key) {
  hashes <- apply(matrix(as.character(key$inputs), 16L), 2L, paste, collapse = "")
  `names<-`(as.character(hashes), input_labels(arguments, key)[seq_along(hashes)])
}

# The names under which two vectors of hashes differ.
differences <- function(before, now) {
  names <- union(names(now), names(before))
  is_same <- before[names] == now[names]
  as.character(names[is.na(is_same) | !is_same])
}

argument_label <- function(name) {
  sprintf("argument `%s`", name)
}
