# What a cache knows of a cached function, for other processes: its name, and the last call that it stored.
#
# Stored: `list(name, call, arguments, source, deadline)`. `call` is as much of a key as tells what differs
# from it. It has hashes, and no values.

# The name that it was given by, or else the one that it is called by: `written`, in the frame `caller`.
function_name <- function(state, written = NULL, caller = NULL) {
  memo <- memo_of(state)
  if (is.null(memo$name)) {
    is_called_so <- is.language(written) && is_path(written) && !is_argument_of(written, caller)
    if (rlang::is_call(written, c("$", "::", ":::"))) written <- written[[3L]]
    name <- if (state$is_named %||% !is.null(state$written)) state$written else if (is_called_so) written
    memo$name <- if (is.null(name)) variable_holding(state) else deparse1(name)
    if (!is.null(memo$name)) session$names[[function_record(state$owner)]] <- memo$name
  }
  memo$name %||% unnamed_function(state$owner)
}

name_in_call <- function(state, frame, caller) {
  memo_of(state)$name %||% function_name(state, .External2(C_evaluate, inline(sys.call), frame)[[1L]], caller)
}

# For a function that was written inside `cached()`, and is called by `lapply()` or the like.
variable_holding <- function(state) {
  memo <- memo_of(state)
  home <- environment(state$original)
  if (is.null(memo$has_sought_name) && !is.null(home) && !isNamespace(home)) {
    memo$has_sought_name <- TRUE
    is_it <- function(value) is_cached(value) && identical(state_of(value), state)
    names <- names(Filter(is_it, settled_values(setdiff(all_names(home), "..."), home)))
    if (length(names) > 0L) names[[1L]]
  }
}

# So many records may be written at once, and so many in each second. More would double the work of quick misses.
most_records_at_once <- 20

# `now` is by the clock of work.
note_stored <- function(miss, now) {
  memo <- miss$request$memo
  allowance <- min(most_records_at_once, memo$allowance + (now - memo$allowed_at) * most_records_at_once)
  # A new log shows that the cache has lost its records.
  if (allowance >= 1 || !identical(miss$position[1L], memo$log_id)) {
    list2env(list(allowance = max(allowance - 1, 0), allowed_at = now, log_id = miss$position[1L]), memo)
    .Call(C_write_record, memo$handle, function_record(miss$state$owner), record_of_call(miss))
  }
}

record_of_call <- function(miss) {
  key <- miss$lookup$key
  code <- key$code[c("labels", "packages", "is_indirect")]
  list(
    name = name_in_call(miss$state, miss$request$frame, miss$request$caller),
    call = c(key[c("key", "inputs", "has_settings", "code_hashes")], list(code = code)),
    arguments = miss$lookup$arguments[c("input_names", "names")], source = own_source(miss), deadline = miss$deadline
  )
}

# `NULL` if there is none. A function with no name of its own gets another number when it is edited, and then only a
# search of the cache finds the record from before.
last_stored <- function(state, may_search = FALSE) {
  handle <- memo_of(state)$handle
  record <- .Call(C_read_record, handle, function_record(state$owner))
  if (is.null(record) && may_search && !isTRUE(state$is_named) && !state$is_foreign) {
    listing <- named_listing(handle)
    at <- which(listing$fn == function_name(state))
    owner <- listing$owner[at][which.max(listing$columns$written[at])]
    if (length(owner) > 0L) record <- .Call(C_read_record, handle, function_record(owner))
  }
  record
}
