# Why a call is a miss, for `explain()` and for the reports. A *cause* is the label of what has changed, or a sentence.

# `entry` is the one under the call's key, if there is one. With `is_thorough`, it may list the cache and read entries.
causes_of_miss <- function(state, lookup, entry, is_thorough = FALSE) {
  entry <- entry %||% lookup$first
  if (!is.null(entry)) {
    return(unmet_needs(entry, state, lookup))
  }
  key <- lookup$key
  stored <- last_stored(state, is_thorough)
  before <- last_key(memo_of(state))
  why_absent(state, key$key, stored) %||% if (!is.null(before)) {
    changes_since(before, key$code, key, memo_of(state)$arguments)
  } else if (!is.null(stored)) {
    changes_since_stored(stored, state, key, lookup, is_thorough)
  }
}

# `NULL` unless the call is known to have had a result.
why_absent <- function(state, key, stored) {
  is_last <- !is.null(stored) && variant_prefix(stored$call$key) == variant_prefix(key)
  source <- if (is_last) stored$source else new_source(memo_of(state)$log, c(0, 0), call_mark(key))
  verdict <- verdicts_on(list(source), state)
  if (verdict == "thrown out" || (is_last && verdict == "all thrown out")) {
    "the result was thrown out"
  } else if (is_last && min(stored$deadline, Inf) <= as.double(Sys.time())) {
    "the result expired"
  } else if (is_last) {
    "the result was evicted, or removed by its key"
  }
}

# There is no `key` for the code alone.
changes_since <- function(before, code, key, arguments, arguments_before = arguments) {
  with_packages <- function(plan, hashes) {
    c(part_hashes(plan, hashes), `names<-`(as.character(plan$packages), sprintf("package %s", names(plan$packages))))
  }
  of_code <- differences(with_packages(before$code, before$code_hashes), with_packages(code, code$hashes))
  if (is.null(key)) {
    return(of_code)
  }
  of_inputs <- differences(input_hashes(arguments_before, before), input_hashes(arguments, key))
  # Tags mostly follow from the arguments.
  if (any(startsWith(of_inputs, "argument"))) of_inputs <- setdiff(of_inputs, "`tags`")
  unique(c(
    of_code, of_inputs,
    differences(
      with_packages(before$of_arguments, before$argument_hashes), with_packages(key$of_arguments, key$argument_hashes)
    )
  ))
}

# The record does not name what the arguments refer to, since such names may be the user's data.
changes_since_stored <- function(stored, state, key, lookup, is_thorough) {
  code <- key$code %||% prepared_call(state)$code
  key[c("of_arguments", "argument_hashes")] <- NULL
  changes <- changes_since(stored$call, code, key, memo_of(state)$arguments, stored$arguments)
  if (length(changes) == 0L && !is.null(key)) changes <- "what the arguments refer to"
  entries <- if (is_thorough && !any(startsWith(changes, "argument"))) entries_under(state, stored$call$key)
  # The other facts only make sense with that call's own key.
  needs <- if (length(entries) > 0L) entries[[1L]]$needs
  for (kind in intersect(c("files", "listings", "sources", "date"), names(needs))) {
    changes <- c(changes, session$kinds[[kind]]$check(needs[[kind]], state, lookup))
  }
  changes
}

as_sentences <- function(causes) {
  causes <- sub("^function ", "helper ", printable(as.character(causes)))
  verbs <- rep(" changed", length(causes))
  verbs[startsWith(causes, "argument ")] <- " differs"
  verbs[startsWith(causes, "helper ") | causes == "its own code"] <- " was edited"
  verbs[startsWith(causes, "the result ") | grepl(", which [^`]*$", causes)] <- ""
  paste0(causes, verbs)
}

no_known_cause <- "no result is stored for it"
