# Step 1: the *prepared call*, which has all that is the same from call to call. That is the plan of the code, which
# Rust makes and checks, and how to gather the arguments. `cached/call.rs` lists its fields.

prepared_call <- function(state) {
  memo <- memo_of(state)
  if (is.null(memo$prepared) || isTRUE(memo$is_outdated) || !.Call(C_refresh_plan, memo$prepared$code)) {
    memo$name_in_package <- name_if_package_function(state)
    code <- new_plan(state, memo)
    if (!identical(functions_of(code), memo$functions)) {
      # The new code may read what the old one only assigned.
      if (length(memo$pins) > 0L) code <- new_plan(state, list2env(list(pins = NULL, filling = NULL), memo))
      list2env(
        list(arguments = shared_argument_plan(state, code), variants = list(), functions = functions_of(code)), memo
      )
    }
    memo$is_outdated <- FALSE
    memo$is_simple <- NULL
    memo$interest <- interest_of(code, memo$name_in_package)
    if (length(code$uses$cached_functions) > 0L) meet_inner_functions(state, code)
    prepare_again(state, code)
  }
  memo$prepared
}

new_plan <- function(state, memo) {
  terms <- c(standing_pins(memo), list(ignored = ignored_names(state)))
  .Call(C_plan_function, state$original, memo$prepared$code, terms)
}

most_argument_plans <- 1000L

# An app may wrap the same code in each session. A plan that holds nothing of its state serves all of them.
shared_argument_plan <- function(state, code) {
  id <- cache_key(functions_of(code), state$ignore, is.null(state$depends %||% state$tags %||% state$pack))
  plan <- session$argument_plans$get(id)
  if (is.null(plan)) {
    plan <- argument_plan(state)
    if (session$argument_plans$size() >= most_argument_plans) session$argument_plans$reset()
    is_general <- is.null(state$depends %||% state$tags %||% state$pack) && !plan$reads_call && !plan$dispatches
    if (is_general && is.null(code$problem %||% memo_of(state)$name_in_package)) session$argument_plans$set(id, plan)
  }
  plan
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
    has_terms = !is.null(state$depends %||% state$ttl %||% state$keep), session = session,
    # Only R can go on after an error in a cache that is not ours.
    store = if (!state$is_failing && !.Call(C_has_foreign, memo$handle)) memo$handle
  ))
}

# The plan of the arguments, for calls in which those in `also_quoted` count by their code too.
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

# What a call changes among its own inputs. A counter or a log does not matter, and nor does the filling of an empty
# place. Such a place is *pinned*: it goes on counting by the value that it had before. `dependencies/changes.rs` judges
# them.

# Gives the problem, if the call has made a change that does matter.
pin_changes <- function(miss, needs) {
  memo <- miss$request$memo
  key <- miss$lookup$key
  changes <- .Call(C_changes, key$code)
  if (!is.null(changes$changed)) {
    return(list(reason = "changed", subject = changes$changed))
  }
  if (length(changes$pins) > 0L && is.null(miss$problem)) {
    memo$pins <- c(memo$pins, changes$pins)
    if (any(vapply(changes$pins, is_filling, NA))) {
      inputs <- if (changes$is_for_arguments) key$inputs else memo$filling$inputs
      memo$filling <- list(hashes = key$code_hashes, inputs = inputs, needs = needs)
    }
  }
  NULL
}

is_filling <- function(pin) {
  !is.null(pin$filling)
}

# The terms for the next plan.
standing_pins <- function(memo) {
  if (length(memo$pins) > 0L) {
    standing <- .Call(C_standing_pins, memo$pins)
    memo$pins <- standing$pins
    if (!any(vapply(memo$pins, is_filling, NA))) memo$filling <- NULL
    # Whoever empties such a place wants it to be loaded anew.
    if (standing$has_emptied) memo$salt <- .Call(C_random_text, 32L)
  }
  list(pins = memo$pins, salt = memo$salt)
}

# A filling only stands for an empty place while a call would fill in the same. Tells whether the key is outdated.
drop_outdated_fillings <- function(memo, key) {
  filling <- memo$filling
  is_outdated <- !is.null(key) &&
    (!identical(key$code_hashes, filling$hashes) || !identical(filling$inputs %||% key$inputs, key$inputs))
  if (is_outdated) {
    list2env(list(pins = Filter(Negate(is_filling), memo$pins), filling = NULL, is_outdated = TRUE), memo)
  }
  is_outdated
}
