#' A function that remembers its results, until what they came from changes
#'
#' Gives a function with the arguments of `f` that keeps its results in a cache. Unlike a memoised
#' function, it notices when you edit a helper, or change a variable that the code reads. It stands
#' on `get_or_set()`: of all the processes that share the cache one computes, errors are not stored,
#' and promises work. A cache that fails gives a warning, and the function is called.
#'
#' A hit gives the value, its visibility and the call's warnings. Messages, printing, plots and
#' other effects happen only on a miss. A data.table, an environment or an R6 object in the result is
#' a copy, which you may change, and so is any data frame once data.table is loaded.
#' [cache_of()] looks inside, and removes entries. A recursive function
#' runs out of stack sooner than it would uncached, at about 100 levels on R 4.2.
#'
#' @section What the key covers:
#' * The arguments, by their values. Each is evaluated once, before the call. `f(1)` and
#'   `f(x = 1, y = 2)` share an entry if 2 is the default, unless `f` can tell them apart. A default
#'   that varies, such as `day = Sys.Date()`, is evaluated at each call.
#' * The code of `f`, and of every function outside a package that it can reach: by name, or held in
#'   a list, an argument, or an environment of up to 1,000 variables.
#'   Comments, layout and byte code do not count.
#' * The other variables that this code reads, global ones too. A large one is hashed again only when
#'   it has changed, except that a data.table is hashed at each call.
#' * The versions of the packages that this code calls, or their code under `devtools::load_all()`.
#' * The value of `depends`.
#'
#' A function may look at the code of its arguments, as `lm()` and `subset()` do, or pass `...` to one
#' that does. Those arguments then count by their code and by the variables in it. If that code does
#' more than plain arithmetic, indexing and the like, the call is not cached: put its result in a
#' variable first. A function that otherwise looks into its caller's frame is refused.
#'
#' @section What it cannot see:
#' | What changes | What to do |
#' | --- | --- |
#' | A file or folder | `depends = ~ file_key(path)` |
#' | A database or web service | a `ttl`, or a cheap query for its version in `depends` |
#' | The clock | make it an argument, as in `day = Sys.Date()` |
#' | The random stream | take a seed as an argument, and set it in `f`. A hit draws no numbers. |
#' | A method that is found by dispatch | `depends = ~ code_key(summary.report)` |
#' | Options and environment variables | `depends = ~ getOption("digits")` |
#' | The data in an environment or R6 object that `f` reads | pass it as an argument, or name it in `depends` |
#' | A variable that the code assigns with `<<-` | name it in `depends` |
#' | A variable whose name the code puts together for `get()` | the same |
#' | The middle of a large vector, by `data.table::set()` on a plain data frame or from C | the same |
#' | A connection, or another cache | name what matters about it in `depends` |
#' | A package that is installed anew under the same version | `cache_of(g)$reset()` |
#'
#' @param f A function.
#' @param cache Any cache. With one from 'cachem', processes do not wait for each other.
#' @param ttl How long a result lasts, in seconds or as a `difftime`, or until when, as a `POSIXct`.
#' @param stale For this long after `ttl`, one caller computes anew while the others get the old
#'   result at once. If that fails, it gets the old result too, with a warning.
#' @param keep A function of the result. If it gives `FALSE`, the result is returned and not stored.
#' @param ignore The names of arguments that do not count, such as a connection or `verbose`.
#' @param depends A one-sided formula, evaluated among the arguments at each call.
#' @return A function.
#' @seealso [cache_of()], [code_key()], [file_key()]
#' @export
#' @examples
#' weight <- function(cars) cars$wt
#' slope <- cached(function(cars) coef(lm(cars$mpg ~ weight(cars)))[[2]])
#' slope(mtcars)
#'
#' weight <- function(cars) cars$wt * 453.6
#' cache_of(slope)$explain(mtcars)
#' slope(mtcars)
#'
#' read_table <- cached(function(path) read.csv(path), depends = ~ file_key(path))
cached <- function(f, cache = cache_mem(), ttl = NULL, stale = 0, keep = NULL, ignore = NULL, depends = NULL) {
  written <- substitute(f)
  check_cacheable(f)
  if (!is_cache_like(cache)) stop_argument("cache", "a cache, with `get` and `set` methods", cache)
  new_request(ttl, Inf, stale, keep)
  if (!is.null(depends) && !(rlang::is_formula(depends, lhs = FALSE) && is.environment(environment(depends)))) {
    stop_argument("depends", "a one-sided formula or `NULL`", depends)
  }
  leaves <- leaves_of(cache)
  # Stored: the names of these fields are part of a saved function.
  state <- list2env(parent = emptyenv(), list(
    original = f, cache = cache, ttl = check_ttl(ttl), stale = check_seconds(stale, "stale"), keep = keep,
    ignore = check_ignore(ignore, f), depends = depends,
    name = name_in(written), written = if (is_path(written)) written, owner = owner_of(written, f, parent.frame()),
    is_foreign = !all(vapply(leaves, function(leaf) !is.null(frame_of(leaf)), NA)),
    shares_values = !all(vapply(leaves, inherits, NA, c("cache_disk", "cache_redis"))),
    hits = 0, misses = 0, uncached = 0, is_failing = FALSE
  ))
  structure(wrapper_for(state, "call"), class = c("cachers_cached", "function"))
}

# So that `setMethod()` and `setRefClass()` take one as a function.
#' @importFrom methods setOldClass
setOldClass(c("cachers_cached", "function"))

# Syntax and quoting, rather than functions of values.
language_primitives <- c(
  "quote", "substitute", "expression", "function", "if", "for", "while", "repeat", "switch", "return", "missing",
  "on.exit", "UseMethod", "<-", "<<-", "=", "{", "&&", "||", "$", "@", "~", "::", ":::", "nargs", ".Internal"
)

check_cacheable <- function(f) {
  if (!is.function(f)) stop_argument("f", "a function", f)
  if (is.primitive(f) && primitive_name(f) %in% language_primitives) {
    raise("argument", sprintf("`%s` can't be cached, because it is part of R's syntax.", primitive_name(f)))
  }
  # By rlang's convention, these only say which call an error is to name.
  defaults <- formals_of(f)[!names(formals_of(f)) %in% c("call", "error_call")]
  called <- called_in(mentions_in(call("function", as.pairlist(defaults), body(f))))
  # `assign()`, `get()` and their like mean the caller's frame by `pos = -1`.
  lookers <- intersect(called, c(caller_functions, "pos.to.env", if ("pos" %in% names(defaults)) "as.environment"))
  if (length(lookers) > 0L && !any(called %in% code_readers)) {
    raise("argument", sprintf(paste(
      "`f` can't be cached, because it looks into its caller's frame with `%s()`. Pass what it needs as arguments,",
      "or cache a function of your own that calls it."
    ), lookers[[1L]]))
  }
  inheritors <- intersect(called, c("callNextMethod", "callGeneric", "callSuper"))
  if (length(inheritors) > 0L) {
    raise("argument", sprintf(paste(
      "`f` can't be cached, because `%s()` only works in the method itself. Move the slow part into a function of",
      "its own, cache that, and call it from the method."
    ), inheritors[[1L]]))
  }
}

check_ignore <- function(ignore, f) {
  if (!is.null(ignore) && (!is.character(ignore) || anyNA(ignore))) stop_argument("ignore", "argument names", ignore)
  names <- names(formals_of(f))
  unknown <- if (!"..." %in% names) setdiff(ignore, names)
  if (length(unknown) > 0L) {
    raise("argument", sprintf("`ignore` names %s, which is no argument of `f`.", quoted(unknown[[1L]])))
  }
  as.vector(ignore)
}

name_in <- function(written) {
  if (rlang::is_call(written, c("::", ":::"))) written <- written[[3L]]
  if (is.symbol(written) && !startsWith(as.character(written), "..")) as.character(written) else "f"
}

# As `fits$a` or `stats::lm`, which can be evaluated again without any effect.
is_path <- function(code) {
  is.symbol(code) || is.atomic(code) ||
    (rlang::is_call(code, c("$", "[[", "@", "::", ":::")) && all(vapply(as.list(code)[-1L], is_path, NA)))
}

# A number that stays the same when the function is edited, as long as it goes by a name of its own.
owner_of <- function(written, f, caller) {
  is_argument <- is.symbol(written) && binds(caller, as.character(written)) &&
    !identical(caller, globalenv()) && as.character(written) %in% names(formals(rlang::frame_fn(caller)))
  is_named <- is.symbol(written) && !is_argument
  code <- if (is.primitive(f)) f else code_of(f)
  texts <- list(if (is.language(written)) deparse(written), if (!is_named) deparse(code))
  key <- cache_key(texts, shared_name(topenv(caller)))
  strtoi(substr(key, 1L, 7L), 16L) + 1
}

# The body holds the state, since R6 and others give a method another environment. It also names the original,
# in a branch that is never taken, so that the package future finds the variables that it needs.
wrapper_for <- function(state, action) {
  body <- if (action == "call") {
    inline(.External2, bquote(.(namespace)$C_enter), state, bquote(if (.(is.null)(.(state))) .cached_original))
  } else {
    bquote(.(namespace)$call_cached(.(state), .(action)))
  }
  home <- list(.cached_state = state, .cached_original = state$original)
  as.function(
    c(formals_of(state$original), body), envir = list2env(home, parent = environment(state$original) %||% baseenv())
  )
}

#' @export
print.cachers_cached <- function(x, ...) {
  state <- state_of(x)
  cat("<cached function, in ", class(state$cache)[[1L]], ">\n", sep = "")
  print(state$original, ...)
  invisible(x)
}
