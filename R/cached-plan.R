# A cached function's *prepared call* has all that is the same from call to call: the plan of its code, which Rust makes
# and watches, and how to gather the arguments. `cached/call.rs` lists its fields.

prepared_call <- function(state) {
  memo <- memo_of(state)
  if (is.null(memo$prepared) || isTRUE(memo$is_outdated) || !.Call(C_refresh_plan, memo$prepared$code)) {
    code <- new_plan(state, memo)
    if (!identical(functions_of(code), memo$functions)) {
      # The new code may read what the old one only assigned.
      if (length(memo$pins) > 0L) code <- new_plan(state, list2env(list(pins = NULL, filling = NULL), memo))
      list2env(list(arguments = argument_plan(state), variants = list(), functions = functions_of(code)), memo)
    }
    memo$is_outdated <- FALSE
    memo$interest <- file_interest(code, name_if_package_function(state))
    prepare_again(state, code)
  }
  memo$prepared
}

new_plan <- function(state, memo) {
  terms <- c(standing_pins(memo), list(ignored = ignored_names(state)))
  .Call(C_plan_function, state$original, memo$prepared$code, terms)
}

functions_of <- function(plan) {
  list(plan$hashes[c(TRUE, startsWith(plan$labels[-1L], "function"))], plan$packages)
}

prepare_again <- function(state, code = memo$prepared$code) {
  memo <- memo_of(state)
  memo$last_key <- last_key(memo)
  state$hits <- hits_of(state)
  memo$prepared <- if (!is.null(code)) prepare_call(state, code, memo$arguments)
}

prepare_call <- function(state, code, arguments) {
  memo <- memo_of(state)
  .Call(C_prepare_call, list(
    code = code, environment = environment(state$original) %||% baseenv(), inputs = arguments$inputs,
    caller = inline(parent.frame), looks_at_caller = arguments$looks_at_caller, home = memo$home,
    checks_code_first = "..." %in% arguments$by_value, of_arguments = memo$prepared$of_arguments,
    ignores_files = isFALSE(state$files), has_depends = !is.null(state$depends), session = session,
    # Only R can go on after an error in a cache that is not ours.
    store = if (!state$is_failing && !.Call(C_has_foreign, memo$handle)) memo$handle
  ))
}

# The same, for calls in which these arguments count by their code too.
variant_of <- function(state, also_quoted) {
  memo <- memo_of(state)
  id <- paste(also_quoted, collapse = " ")
  if (is.null(memo$variants[[id]])) memo$variants[[id]] <- argument_plan(state, also_quoted)
  memo$variants[[id]]
}

# Rust counts and notes the hits that it has seen to by itself.
hits_of <- function(state) {
  sum(state$hits, memo_of(state)$prepared$hits)
}

last_key <- function(memo) {
  memo$prepared$last_hit %||% memo$last_key
}

# While the cache fails, the shortcut leaves it to R, which sees when it is back.
set_failing <- function(state, is_failing) {
  state$is_failing <- is_failing
  prepare_again(state)
}
