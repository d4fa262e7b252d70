#' The value of a miss
#'
#' When a key is not in the cache, `get()` by default returns the special value `key_missing()`. Test for it with
#' `is.key_missing()`. That way you can tell a miss from a stored `NULL` or `NA`.
#'
#' @section Other packages:
#' 'shiny', 'fastmap' and 'cachem' use this same value for a miss, so their code recognises it.
#'
#' @param x Any value.
#' @return `key_missing()` returns the special value. `is.key_missing()` returns `TRUE` if `x` is that value, and
#'   otherwise `FALSE`.
#' @usage key_missing()
#'
#' is.key_missing(x)
#' @name key_missing
#' @aliases is.key_missing
#' @importFrom fastmap key_missing is.key_missing
#' @rawNamespace export(key_missing, is.key_missing)
#' @examples
#' cache <- cache_mem()
#' value <- cache$get("absent")
#' is.key_missing(value)
#'
#' cache$set("nothing", NULL)
#' is.key_missing(cache$get("nothing"))
NULL

# The constructors' default for `missing`. Captured in the usual way, it would
# keep their frame, and all that their arguments refer to, alive.
default_quosure <- rlang::new_quosure(quote(key_missing()), environment())

# What `get()` takes as its default: a plain value where evaluating could give nothing else.
missing_default <- function(quosure) {
  if (identical(quosure, default_quosure)) {
    return(key_missing())
  }
  expression <- rlang::quo_get_expr(quosure)
  if (is.language(expression)) quosure else expression
}

resolve_missing <- function(missing) {
  if (rlang::is_quosure(missing)) rlang::eval_tidy(missing) else missing
}

unbox <- function(hit, missing) {
  if (is.null(hit)) resolve_missing(missing) else hit$value
}
