# The variables and fields in which a call leaves a value, other than counters and logs. A hit needs them to have it.
#
# Stored: `list(names, hashes)`, with an element for each place in the plans: the variables there, and their hash.

dependency_assigned <- function() {
  list(
    start = function(miss) {
      homes <- outputs_of(miss$lookup$key)
      if (length(homes) > 0L) {
        miss$has_needs <- TRUE
        miss$tables_before <- Map(function(home, name) if (!nzchar(name)) settled_fields(home), homes, names(homes))
      }
    },
    record = function(miss, events, rows) if (!is.null(miss$tables_before)) assigned_fact(miss),
    check = function(fact, state, lookup) differences(fact$hashes, output_hashes(lookup$key, fact$names)),
    describe = function(fact) names(fact$hashes),
    is_quick = always
  )
}

# The environments, named by the variables in them. No name stands for a table that the code fills by key.
outputs_of <- function(key) {
  c(key$code$outputs, key$of_arguments$outputs)
}

settled_fields <- function(home) {
  settled_values(all_names(home), home)
}

assigned_fact <- function(miss) {
  homes <- outputs_of(miss$lookup$key)
  names <- Map(homes, names(homes), miss$tables_before, USE.NAMES = FALSE, f = function(home, name, before) {
    if (nzchar(name)) name else assigned_fields(before, settled_fields(home))
  })
  hashes <- output_hashes(miss$lookup$key, names)
  if (anyNA(hashes)) stop_uncached("opaque", names(hashes)[is.na(hashes)][[1L]])
  list(names = names, hashes = hashes)
}

# If none has changed, the call may have given any of them the value that it had.
assigned_fields <- function(before, after) {
  is_same <- names(after) %in% names(before) & as.logical(Map(identical, after, before[names(after)]))
  as.character(names(after)[!is_same | all(is_same)])
}

output_hashes <- function(key, names) {
  hashes <- Map(outputs_of(key), names, f = function(home, names) {
    hash_or_null(by_name(settled_values(Filter(function(name) binds(home, name), names), home))) %||% NA_character_
  })
  spellings <- c(key$code$output_spellings, key$of_arguments$output_spellings)
  `names<-`(as.character(hashes), make.unique(sprintf("what it leaves in `%s`", spellings), " "))
}
