# `cache_of(g)$explain()`.

# Saved functions call this by name.
explain_code <- function(state) {
  code <- prepared_call(state)$code
  memo <- memo_of(state)
  problem <- disabled_problem() %||% code$effect %||% code$problem %||% memo$last_problem$problem
  before <- last_key(memo)
  stored <- last_stored(state, may_search = TRUE)
  key <- before$key %||% stored$call$key
  entry <- if (!is.null(key)) lowest_entry(state, key)
  changed <- if (!is.null(before)) {
    c(changes_since(before, code, NULL), if (!is.null(entry)) unmet_needs(entry, state, list(key = before)))
  } else if (!is.null(stored)) {
    changes_since_stored(stored, state, NULL, NULL, is_thorough = TRUE)
  }
  if (!is.null(key) && is.null(entry) && is.null(problem)) changed <- c(changed, why_absent(state, key, stored))
  report <- report_on(state, code, NULL, entry, changed, problem)
  print_report(report, c(
    if (!is.null(key)) changes_listed(changed) else if (state$misses == 0) no_call_yet,
    if (!is.null(problem)) paste("Not cached:", report$reason)
  ))
}

explain_call <- function(state, lookup) {
  key <- lookup$key
  memo <- memo_of(state)
  is_hit <- !is.null(key) && is_enabled() && has_entry(state, lookup)
  problem <- if (!is_hit) {
    disabled_problem() %||% lookup$problem %||% if (identical(memo$last_problem$key, key$key)) memo$last_problem$problem
  }
  code <- key$code %||% prepared_call(state)$code
  entry <- if (!is.null(key)) lowest_entry(state, key$key)
  changed <- if (!is_hit && is.null(problem)) {
    as.character(causes_of_miss(state, lookup, entry, is_thorough = TRUE))
  } else if (!is.null(last_key(memo))) {
    changes_since(last_key(memo), code, key, memo$arguments)
  }
  report <- report_on(state, code, key, entry, changed, problem)
  print_report(report, if (is.null(problem)) {
    verdict_lines(state, key, is_hit, changed)
  } else {
    paste("This call is not cached:", report$reason)
  })
}

# What differs from the last call is of no concern to a hit.
verdict_lines <- function(state, key, is_hit, changed) {
  verdict <- sprintf("This call is a %s, under key %s", if (is_hit) "hit" else "miss", key$key)
  if (is_hit) {
    c(if (identical(changed, character())) changes_listed(changed), paste0(verdict, "."))
  } else if (length(changed) > 0L) {
    c(changes_listed(changed), paste0(verdict, "."))
  } else {
    c(if (state$misses + hits_of(state) == 0) no_call_yet, sprintf("%s: %s.", verdict, no_known_cause))
  }
}

no_call_yet <- "There has been no call yet."

disabled_problem <- function() {
  if (!is_enabled()) list(reason = "disabled", subject = "all functions")
}

lowest_entry <- function(state, key) {
  entries <- entries_under(state, key)
  if (length(entries) > 0L) entries[[length(entries)]]
}

listed <- function(title, items) {
  c(title, paste0("  ", if (length(items) > 0L) printable(items) else "nothing"))
}

changes_listed <- function(changed) {
  listed("Changed since the last call:", as_sentences(changed))
}

print_report <- function(report, ending) {
  writeLines(c(listed("Tracked:", report$tracked), listed("Not tracked:", report$untracked), ending))
  invisible(report)
}

# There is no `key` for the code alone.
report_on <- function(state, code, key, entry, changed, problem) {
  memo <- memo_of(state)
  untracked <- c(code$untracked, key$of_arguments$untracked)
  untracked <- untracked[!duplicated(names(untracked))]
  packages <- c(
    code$packages, key$of_arguments$packages[setdiff(names(key$of_arguments$packages), names(code$packages))]
  )
  report <- list(
    tracked = unique(c(
      argument_label(setdiff(memo$arguments$names, state$ignore)),
      setdiff(c(code$labels, key$of_arguments$labels), names(untracked)),
      sprintf("package %s %s", names(packages), packages),
      if (!is.null(state$depends)) "`depends`", unlist(for_each_fact(entry, "describe"))
    )),
    untracked = c(
      sprintf("%s: ignored", argument_label(setdiff(state$ignore, ignored_names(state)))),
      sprintf("%s: %s", names(untracked), untracked),
      sprintf("`%s`: named in `ignore`, but matches nothing", unmatched_names(state, list(key = key))),
      blind_spots(names(packages), state)
    ),
    changed = changed
  )
  if (!is.null(problem)) report$reason <- uncached_reason(problem)
  report
}

# What no walk can look into.
blind_spots <- function(packages, state) {
  published <- Filter(Negate(is_own_package), as.character(packages))
  c(
    if (length(published) > 0L) sprintf("the code and state inside %s: only the version counts", toString(published)),
    if (!state$files) "files: turned off by `files = FALSE`",
    "data in a database or a web service: `ttl` and `depends` are for that"
  )
}
