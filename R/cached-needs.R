# An entry's *needs*: what must hold for it to be a hit, beside its key. Stored: `NULL`, or a list with any of
#
#   files, listings   as in `cached-files-record.R` and `cached-files-listings.R`
#   ignores_files     `TRUE` if files were not watched
#   depends           as in `cached-depends.R`
#   code              as in `cached-text.R`
#   session           as in `cached-session-facts.R`
#   surroundings      as in `cached-surroundings.R`
#   deadline          when it expires, for the calls around it
#   packages          those that its classes need
#   pointer           in a list, one of its pointers, which shows whether they have died
#
# `shortcut.rs` checks the commonest of these by itself.

# From a call's events and its uses of files, or else a `problem`.
needs_of <- function(events, rows, state, outer) {
  tryCatch(cachers_uncached = function(condition) condition["problem"], {
    events <- by_kind(events)
    needs <- list(
      depends = unique(lapply(events$depends, depends_fact, outer)),
      code = code_fact(events$code, outer$tracking),
      deadline = vapply(events$deadline, `[[`, 0, "deadline")
    )
    if (length(needs$deadline) > 1L) needs$deadline <- min(needs$deadline)
    if (isFALSE(state$files)) {
      needs$ignores_files <- TRUE
    } else {
      if (length(rows$path) > 0L) needs$files <- file_facts(rows, outer$folder)
      if (!is.null(events$listing)) needs$listings <- listing_facts(events$listing, rows, outer$folder, state$cache)
    }
    if (any(lengths(needs) > 0L)) needs[lengths(needs) > 0L]
  })
}

is_usable <- function(entry, state, lookup) {
  length(unmet_needs(entry, state, lookup)) == 0L
}

# What no longer holds, in words for `explain()`. It loads the packages that a hit needs.
unmet_needs <- function(entry, state, lookup) {
  needs <- entry[["needs"]]
  of_files <- if (isFALSE(state$files)) {
    NULL
  } else if (isTRUE(needs$ignores_files)) {
    "any file, since the entry has no record of them"
  } else {
    file_label(changed_files(needs, state$cache))
  }
  outdated <- Filter(function(fact) !depends_holds(fact, lookup$key), needs$depends)
  present <- if (has_variants(entry)) present_needs(needs, state, lookup) else needs
  unmet <- c(
    of_files, vapply(outdated, `[[`, "", "label"),
    if (!is_alive(needs$pointer)) "a pointer in the result, which has died",
    if (!identical(present$code, needs$code)) text_label,
    if (!identical(present$session, needs$session)) session_labels(setdiff(present$session, needs$session)),
    if (!can_rebind(needs$surroundings, state, lookup)) "the objects that the result refers to",
    sprintf("package %s, which can't be loaded", Filter(Negate(load_quietly), as.character(needs$packages)))
  )
  if (length(unmet) > 0L) unmet
}

changed_files <- function(needs, cache) {
  files <- if (!is.null(needs$files)) needs$files$path[.Call(C_changed_files, needs$files)]
  listed <- if (!is.null(needs$listings)) lapply(needs$listings, listing_changes, cache_folders(cache))
  unique(c(files, unlist(listed)))
}

# The name of the cached function, if it is a package's.
name_if_package_function <- function(state) {
  home <- environment(state$original)
  if (!is.null(home) && !is.null(package_of(home))) state$name
}

is_alive <- function(boxed) {
  is.null(boxed) || .Call(C_is_alive, boxed[[1L]])
}

# For a hit inside other calls.
pass_on_needs <- function(entry, state, key) {
  needs <- entry[["needs"]]
  if (!is.null(needs$files)) inherit_files(needs$files)
  for (listing in needs$listings) inherit_listing(listing)
  for (fact in needs$depends) inherit_depends(fact, key)
  if (!is.null(needs$code)) add_event(list(kind = "code", code = needs$code$code))
  add_deadline(needs$deadline)
}
