#' Make a key from any values
#'
#' @description
#' `cache_key()` turns any R values into a short string that you can use as a key. Pass it everything that a result
#' depends on: the same values give the same key, and a change to one of them gives another.
#'
#' ```r
#' cache$get_or_set(cache_key("fit", data, degree), lm(mpg ~ poly(wt, degree), data))
#' ```
#'
#' The key is the same in every process, and stays so in later releases. It is a 128-bit hash, but not a
#' cryptographic one.
#'
#' @section What changes the key:
#' The values, the order and the names of the arguments all matter.
#'
#' How R happens to hold a value does not. The key ignores the encoding of strings, the order of attributes, compact
#' forms such as that of `1:3` (ALTREP), source references and byte code. It also ignores what a class keeps only
#' for its own speed, such as the indexes of a data.table.
#'
#' @section Functions and formulas:
#' The key of a function or formula covers its code, and the local variables that this code can reach, directly or
#' through helpers. Only those variables are evaluated.
#'
#' Some code looks up names as it runs, with `get()`, `eval()` or the like. Its key covers all the variables around
#' it, except for connections that it does not name.
#'
#' The global environment and those of packages are identified by name, so **a change to a global variable does not
#' change the key**. Use [code_key()] if it should.
#'
#' @section Objects:
#' | Object | What its key covers |
#' | --- | --- |
#' | An environment | its variables, and those of its local parents |
#' | An R6 or reference-class object | its fields and methods |
#' | An igraph graph | its vertices, edges and attributes |
#' | A cache | its kind and location, but never its entries |
#' | A memoised or cached function | the function inside |
#' | Shiny's `input`, a reactive value or expression | its present value, read as your code would read it |
#' | A Shiny session | its token, inputs and `userData` |
#'
#' Some objects hide their state, and so cannot have a key: external pointers, weak references, connections, and
#' promises from the package 'promises'. If a value holds one, you get an error that says where in the value it is.
#'
#' @param ... Any values.
#' @return A string of 32 hexadecimal digits.
#' @export
#' @examples
#' cache_key("fit", mtcars, degree = 2)
#' cache_key("fit", mtcars, degree = 3)
#'
#' # Equal values have the same key, however R holds them.
#' identical(cache_key(1:3), cache_key(c(1L, 2L, 3L)))
#'
#' # memoise can use it too.
#' if (requireNamespace("memoise")) {
#'   fast_mean <- memoise::memoise(mean, cache = cache_mem(), hash = cache_key)
#'   fast_mean(1:10)
#' }
cache_key <- function(...) {
  .Call(C_cache_key, list(...), native_is_utf8())
}

hash_or_null <- function(value) {
  tryCatch(cache_key(value), cachers_error = function(error) NULL)
}

# The C locale says nothing of bytes above 127, and they are nearly always UTF-8.
native_is_utf8 <- function() {
  l10n_info()[["UTF-8"]] || Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")
}
