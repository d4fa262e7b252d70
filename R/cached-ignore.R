# What the names in `ignore` stand for.

# Those that are no arguments, and so may be variables, fields or helpers.
ignored_names <- function(state) {
  as.character(setdiff(state$ignore, c(names(formals_of(state$original)), memo_of(state)$dot_names)))
}

# A name that turns up among `...` is an argument's, and means nothing else. Tells whether that is news.
note_dot_names <- function(state, memo, frame) {
  new <- if (binds(frame, "...")) intersect(ignored_names(state), eval(inline(...names), frame))
  if (length(new) > 0L) list2env(list(dot_names = c(memo$dot_names, new), is_outdated = TRUE), memo)
  length(new) > 0L
}

# Those that neither the code nor this call has led to. There is no `lookup` for the code alone.
unmatched_names <- function(state, lookup = NULL) {
  memo <- memo_of(state)
  plans <- c(list(memo$prepared$code, lookup$key$of_arguments), memo$text$plans)
  quoted <- Filter(function(input) inherits(input, "cachers_quoted"), lookup$inputs)
  met <- c(
    unlist(lapply(plans, `[[`, "met_ignored")), unlist(lapply(quoted, function(input) all.names(input$code))),
    grep("^session($|[$])", state$ignore, value = TRUE)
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
