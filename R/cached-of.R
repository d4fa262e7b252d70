#' Look inside a cached function
#'
#' @description
#' `cache_of()` lets you inspect and manage the stored results of a function from [cached()]. Use it to find out why
#' a call was computed again, to see how often the cache helps, or to throw results away.
#'
#' ```r
#' cache_of(fit)$explain(mtcars) # Would fit(mtcars) be a hit, and what has changed?
#' cache_of(fit)$stats()         # How many hits and misses have there been?
#' cache_of(fit)$reset()         # Remove the stored results.
#' ```
#'
#' @section Throwing results out:
#' `remove()`, `refresh()` and `reset()` also end the results of other cached functions that were built on the old
#' value. A computation that began before one of them is not stored after it, in any process. With a cache from
#' 'cachem', both hold only within this process. To throw out the results of many functions at once, see
#' [cache_invalidate()].
#'
#' @section Which entries are a function's:
#' If you gave the function by its name, as in `cached(fit)`, its entries include those from before it was edited. They
#' are recognised by that name, so two functions with the same name should not share a cache.
#'
#' A function that was written inside `cached()` goes by the name that you call it by. Its `entries()` and `prune()`
#' also find the results from before an edit, but its `reset()` and `stats()` do not.
#'
#' @param g A function from [cached()].
#' @return A list. Its first four functions take the same arguments as `g`, to say which call you mean.
#' \describe{
#'   \item{`exists(...)`}{Tells whether this call would be a hit.}
#'   \item{`remove(...)`}{Removes this call's stored result, for all visitors of a Shiny app. Leaving out an argument
#'     that has no default is an error, unless such a call is stored.}
#'   \item{`refresh(...)`}{Computes the result again, stores it and returns it. If the call fails, the old result
#'     stays.}
#'   \item{`explain(...)`}{Prints what is tracked, what is not, and whether this call would be a hit. For a miss, it
#'     says what has changed since the last call of `g`. In a new R session, that is the last call that was stored.
#'     You may leave out the arguments. It returns the same invisibly, as a list of `tracked`, `untracked` and
#'     `changed`. If the call is not cached, it says why, and the list has that as `reason`.}
#'   \item{`reset()`}{Removes this function's entries from the cache, and no others.}
#'   \item{`stats()`}{Returns the `hits`, `misses` and `hit_rate` of this function object, and `uncached`, the number
#'     of those misses that could not be cached. `n` and `bytes` are the number and size of the function's entries.}
#'   \item{`entries()`}{Lists the function's entries as the cache's own `entries()` does. The column `outdated` marks
#'     those that were computed by older code, or from other values of the variables that the code reads.}
#'   \item{`prune()`}{Removes the outdated entries, and returns their number invisibly.}
#'   \item{`cache`, `original`}{The cache that `g` uses, and the plain function.}
#' }
#' @export
#' @examples
#' root <- cached(sqrt)
#' root(4)
#' cache_of(root)$exists(4)
#' cache_of(root)$explain(9)
#' cache_of(root)
#'
#' cache_of(root)$reset()
#' cache_of(root)$exists(4)
cache_of <- function(g) {
  state <- if (is_cached(g)) state_of(g)
  if (is.null(state)) stop_argument("g", "a function from `cached()`", g)
  function_name(state, substitute(g), parent.frame())
  actions <- sapply(c("exists", "remove", "refresh"), wrapper_for, state = state, simplify = FALSE)
  explain <- wrapper_for(state, "explain")
  of_code <- inline(own_object("explain_code"), inline(environment, holder_of(state)))
  body(explain) <- bquote(if (base::nargs() == 0L) .(of_code) else .(body(explain)))
  structure(class = "cachers_controls", c(actions, list(
    explain = explain, reset = function() invisible(reset_entries(state)), stats = function() stats_of(state),
    cache = state$cache, original = state$original, entries = function() entries_of(state),
    prune = function() invisible(prune_entries(state))
  )))
}

#' @export
print.cachers_controls <- function(x, ...) {
  state <- environment(x$stats)$state
  counts <- format_count(c(hits_of(state) + state$misses, hits_of(state)))
  info <- if (!is.null(method_of(x$cache, "info"))) as.list(x$cache$info())
  fields <- c(
    "Cache" = paste0(class(x$cache)[[1L]], ", ", format_place(x$cache, info)),
    # Printing must work when the cache does not.
    "Results" = tryCatch(format_results(entries_of(state)), error = conditionMessage),
    "Calls" = sprintf("%s, with %s hits", counts[[1L]], counts[[2L]]),
    "Tags" = if (is.call(state$tags)) deparse1(state$tags) else if (!is.null(state$tags)) some_names(state$tags),
    "Methods" = "exists, remove, refresh, explain, reset, stats, entries, prune"
  )
  writeLines(c(sprintf("<cache of %s>", function_name(state)), aligned(fields)))
  invisible(x)
}

format_results <- function(entries) {
  paste(collapse = ", ", c(
    format_count(nrow(entries)), if (nrow(entries) > 0L && !anyNA(entries$size)) format_bytes(sum(entries$size)),
    if (any(entries$outdated)) sprintf("%s of older code", format_count(sum(entries$outdated)))
  ))
}

entries_of <- function(state) {
  entries <- own_entries(state, if (!isTRUE(state$is_named)) function_name(state))
  entries <- rows_at(entries, !duplicated(entries$key) & entries$expires + state$stale > Sys.time())
  outdated <- !startsWith(entries$key, code_prefix(state))
  list2DF(c(entries, list(fn = rep(function_name(state), length(outdated)), outdated = outdated)))
}

# Gives how many it has removed.
prune_entries <- function(state) {
  keys <- unique(own_entries(state, if (!isTRUE(state$is_named)) function_name(state))$key)
  keys <- keys[!startsWith(keys, code_prefix(state))]
  for (key in keys) .Call(C_remove, memo_of(state)$handle, key)
  length(keys)
}

reset_entries <- function(state) {
  handle <- memo_of(state)$handle
  .Call(C_forget_pending, handle, state$owner)
  removing(state, NULL, for (key in unique(own_entries(state)$key)) .Call(C_remove, handle, key))
  TRUE
}

stats_of <- function(state) {
  entries <- own_entries(state)
  sizes <- entries$size[!duplicated(entries$key) & entries$expires > Sys.time()]
  stats <- new_stats(hits_of(state), state$misses, NA, NA, NA, NA, length(sizes), sum(sizes))
  c(stats[c("hits", "misses", "hit_rate", "n", "bytes")], uncached = state$uncached)
}
