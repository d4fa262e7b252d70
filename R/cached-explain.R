# `cache_of(g)$explain()`.

# Saved functions call this by name.
explain_code <- function(state) {
  code <- prepared_call(state)$code
  memo <- memo_of(state)
  problem <- code$effect %||% code$problem %||% memo$last_problem$problem
  explain(state, code, NULL, problem, needs_report(state, list(key = last_key(memo))))
}

explain_call <- function(state, lookup) {
  key <- lookup$key
  last <- memo_of(state)$last_problem
  problem <- lookup$problem %||% if (identical(last$key, key$key)) last$problem
  verdict <- if (is.null(problem)) {
    sprintf("This call is a %s, under key %s.", if (has_entry(state, lookup)) "hit" else "miss", key$key)
  }
  explain(state, key$code %||% prepared_call(state)$code, key, problem, needs_report(state, lookup), verdict)
}

# What the entry of a call needs beside its key, and which of that has changed.
needs_report <- function(state, lookup) {
  entries <- if (!is.null(lookup$key)) entries_under(state, lookup$key$key)
  if (length(entries) == 0L) {
    return(NULL)
  }
  entry <- entries[[length(entries)]]
  list(changed = unmet_needs(entry, state, lookup), tracked = unlist(for_each_fact(entry, "describe")))
}

# There is no `key` for the code alone.
explain <- function(state, code, key, problem, needs, verdict = NULL) {
  memo <- memo_of(state)
  before <- last_key(memo)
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
      if (!is.null(state$depends)) "`depends`", needs$tracked
    )),
    untracked = c(
      sprintf("%s: ignored", argument_label(setdiff(state$ignore, ignored_names(state)))),
      sprintf("%s: %s", names(untracked), untracked),
      sprintf("`%s`: named in `ignore`, but matches nothing", unmatched_names(state, list(key = key))),
      blind_spots(names(packages), state)
    ),
    changed = c(if (!is.null(before)) changes_since(before, code, key, memo$arguments), needs$changed)
  )
  if (!is.null(problem)) report$reason <- uncached_reason(problem)
  listed <- function(title, items) c(title, paste0("  ", if (length(items) > 0L) printable(items) else "nothing"))
  writeLines(c(
    listed("Tracked:", report$tracked), listed("Not tracked:", report$untracked),
    if (state$misses + hits_of(state) == 0) "There has been no call yet.",
    if (!is.null(report$changed)) listed("Changed since the last call:", report$changed),
    if (!is.null(problem)) paste(if (is.null(key)) "Not cached:" else "This call is not cached:", report$reason),
    verdict
  ))
  invisible(report)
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

changes_since <- function(before, code, key, arguments) {
  with_packages <- function(plan, hashes) {
    c(part_hashes(plan, hashes), `names<-`(as.character(plan$packages), sprintf("package %s", names(plan$packages))))
  }
  of_code <- differences(with_packages(before$code, before$code_hashes), with_packages(code, code$hashes))
  if (is.null(key)) {
    return(of_code)
  }
  unique(c(
    of_code, differences(input_hashes(arguments, before), input_hashes(arguments, key)),
    differences(
      with_packages(before$of_arguments, before$argument_hashes), with_packages(key$of_arguments, key$argument_hashes)
    )
  ))
}
