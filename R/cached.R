#' A function that remembers its results, until what they came from changes
#'
#' Gives a function with the arguments of `f` that keeps its results in a cache. It computes again when
#' an argument changes, when you edit `f` or a helper, or when a variable or a file that the code reads changes.
#'
#' The rule is this. **What is in doubt is depended on. What cannot be depended on is not cached, and a
#' message tells you.** The clock, random numbers and remote data are the exceptions: see "What it
#' cannot see". To find out why a call was a miss, use `cache_of(g)$explain()`.
#'
#' A hit gives the value, its visibility and the call's warnings. Messages, printing, plots and other
#' effects happen only on a miss. Errors are not stored. Each caller gets their own copy of a data.table,
#' an environment or an R6 object in the result.
#'
#' If several processes need the same result, one computes it and the others wait. A function may give a
#' promise. If the cache fails, you get a warning, and the function is called.
#'
#' @section What a result depends on:
#' * **The arguments**, by their values. Each is evaluated once, before the call, even if `f` would not
#'   use it. `f(1)` and `f(x = 1, y = 2)` share a result if 2 is the default. A default such as
#'   `day = Sys.Date()` is evaluated at each call.
#' * **Arguments whose code is read**, as a column in `{{ }}` or in `select(d, ...)` is. Such an argument
#'   counts by its code, and by any variables that it names. The others still count by value.
#' * **Your code**: that of `f`, of the helpers that it can reach, and of your S3, S4, S7 and R6 methods
#'   and classes. Comments and layout do not count. A package's code counts by the package's version.
#' * **The variables that this code reads**, global ones too. That includes those that are named in a
#'   string, a formula or a model's call, or reached with `..cols` or `.env`.
#' * **The fields that it reads** from environments, R6 objects and the Shiny session, and the reactive
#'   values that it reads. A variable or field that the code also assigns is left out, so that counters
#'   and loggers do not stop hits.
#' * **Which object** a pointer is, such as an xml2 document or a compiled function, and which database a
#'   connection leads to. A result that depends on a pointer is only found again by the same process.
#' * **Settings**: the options and environment variables that the code names, contrasts, the kind of random
#'   generator, and the time zone if date-times are involved.
#' * **The files** that it read, looked for or listed: see "Files".
#' * **The value of `depends`.**
#' * **What the cached calls inside it depended on**: their files, their `depends` and when they expire.
#'
#' A large variable is hashed again only when it has changed. A data.table is hashed at each call.
#'
#' @section Files:
#' On a miss, `cached()` notes the files that your code reads, looks for or lists, and it computes again when one of
#' them changes, appears or disappears. A file counts by its content, so a deploy or a fresh checkout still hits,
#' unless the code asks for its times with `file.info()` or the like.
#' Logs, outputs and temporary files that the call writes do not count.
#'
#' It sees base R's readers, connections and `source()`, the package fs, SQLite files, and any package's function with
#' a name like `read_*()` or `load*()`, as well as `fread()`, `vroom()` and `fromJSON()`. For other readers it goes by
#' the paths in plain sight: those in arguments, variables and code, and those that your code makes with `file.path()`
#' or `here()`. Only these count for a read inside a package, or in another process.
#'
#' While such a miss runs, `search()` shows an entry `cachers_watchers`.
#'
#' @section Results that do not survive storage:
#' A hit in a new process loads the packages that the result's classes need. But a pointer, as in an xml2 document or
#' a terra raster, dies when it is written to disk or to Redis. Such a result is only kept in memory, and a message
#' says so. Give `pack` and `unpack` to store it as something else, as in `pack = terra::wrap, unpack = terra::unwrap`.
#'
#' A stored warning keeps its class, message, call and plain fields, and no environment or backtrace.
#'
#' @section Calls that are not cached:
#' These run as the plain function does. You get one message for each function and reason, of class
#' `cachers_message_uncached`, and `cache_of(g)$stats()` counts them as `uncached`.
#'
#' | The call | What to do |
#' | --- | --- |
#' | Changes an environment or R6 object that it was given, like plumber's `res` | change it outside, or `ignore` it |
#' | Writes a reactive value or a field of the session, or sets a timer | do that outside |
#' | Changes a file that it also reads | change it outside |
#' | Makes a cached call whose `depends` takes an ignored value or a connection | make that call outside |
#' | Takes, reads or gives an open connection | pass the path or the text |
#' | Gives vertices or edges of an igraph graph | give their `as_ids()` |
#' | Has an argument that counts by code which draws numbers or reads a file | put the value in a variable first |
#' | Has an argument that fails | pass a value, or name it in `ignore` |
#' | May read any global variable, or reaches too many objects | pass the parts that it needs |
#' | Uses `n()` or the like inside a dplyr verb | pass their values as arguments |
#'
#' If a function keeps missing because one object is different at each call, a message of class
#' `cachers_message_no_hits` names the object.
#'
#' `cached()` refuses a function that works on its caller's frame, as `get()` and `ls()` do. Cache a
#' function of your own that calls it.
#'
#' @section What it cannot see:
#' When one of these changes, you get the old result, and no message.
#'
#' | What changes | What to do |
#' | --- | --- |
#' | A file that a package finds by itself, or a folder that it reads whole | `depends = ~ file_key(path)` |
#' | A file that a promise reads later, or that an unknown reader gets from `paste0()` | the same |
#' | What a database or web service holds | a `ttl`, or a cheap query for its version in `depends` |
#' | The clock | make it an argument, as in `day = Sys.Date()` |
#' | The random stream | take a seed as an argument, and set it in `f`. A hit draws no numbers. |
#' | A setting that only a package reads, such as the locale or ggplot2's theme | `depends = ~ getOption("digits")` |
#' | A variable or field that the code both reads and assigns | name it in `depends` |
#' | What lies behind a pointer, or in another cache | name what matters about it in `depends` |
#' | The middle of a large vector, by `data.table::set()` on a plain data frame or from C | name it in `depends` |
#' | Only the encoding of a string | `depends = ~ Encoding(x)` |
#' | A package that is installed anew under the same version | `cache_of(g)$reset()` |
#'
#' Compiled code that changes a value in place, as lme4's `mkLmerDevfun()` does, also changes a result that is
#' kept in memory. Use a `cache_mem(copy = TRUE)` for such results.
#'
#' A recursive function runs out of stack sooner than it would uncached, at about 100 levels on R 4.2.
#'
#' @param f A function.
#' @param cache Any cache. With one from 'cachem', processes do not wait for each other.
#' @param ttl How long a result lasts, in seconds or as a `difftime`, or until when, as a `POSIXct`.
#' @param stale For this long after `ttl`, one caller computes anew while the others get the old
#'   result at once. If that fails, it gets the old result too, with a warning.
#' @param keep A function of the result. If it gives `FALSE`, the result is returned and not stored.
#' @param ignore The names of arguments that do not count, such as a connection or `verbose`.
#' @param depends A one-sided formula, evaluated among the arguments at each call.
#' @param files `FALSE` if files are not to count.
#' @param pack,unpack Functions that turn a result into what is stored, and back. `pack = identity` alone says
#'   that the result's pointers do no harm.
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
#' path <- tempfile()
#' count_rows <- cached(function(path) nrow(read.csv(path)))
#' write.csv(mtcars, path)
#' count_rows(path)
#' write.csv(iris, path)
#' count_rows(path)
cached <- function(f, cache = cache_mem(), ttl = NULL, stale = 0, keep = NULL, ignore = NULL, depends = NULL,
                   files = TRUE, pack = NULL, unpack = NULL) {
  written <- substitute(f)
  check_cacheable(f)
  if (!is_cache_like(cache)) stop_argument("cache", "a cache, with `get` and `set` methods", cache)
  new_request(ttl, Inf, stale, keep)
  if (!is.null(depends) && !(rlang::is_formula(depends, lhs = FALSE) && is.environment(environment(depends)))) {
    stop_argument("depends", "a one-sided formula or `NULL`", depends)
  }
  check_packing(pack, unpack)
  leaves <- leaves_of(cache)
  # Stored: the names of these fields are part of a saved function.
  state <- list2env(parent = emptyenv(), list(
    original = f, cache = cache, ttl = check_ttl(ttl), stale = check_seconds(stale, "stale"), keep = keep,
    ignore = check_ignore(ignore, f), depends = depends, files = check_flag(files, "files"), pack = pack,
    unpack = unpack, name = name_in(written), written = if (is_path(written)) written,
    owner = owner_of(written, f, parent.frame()),
    is_foreign = !all(vapply(leaves, function(leaf) !is.null(frame_of(leaf)), NA)),
    shares_values = !all(vapply(leaves, inherits, NA, c("cache_disk", "cache_redis"))),
    hits = 0, misses = 0, uncached = 0, is_failing = FALSE
  ))
  structure(wrapper_for(state, "call"), class = c("cachers_cached", "function"))
}

# So that `setMethod()` and `setRefClass()` take one as a function. roxygen2 reads this file outside a namespace.
#' @importFrom methods setOldClass
if (isNamespace(environment())) setOldClass(c("cachers_cached", "function"))

check_packing <- function(pack, unpack) {
  check_function(pack, "pack")
  check_function(unpack, "unpack")
  if (is.null(pack) && !is.null(unpack)) raise("argument", "`unpack` needs a `pack`, whose work it undoes.")
  if (is.null(unpack) && !identical(pack %||% identity, identity)) {
    raise("argument", "`pack` needs an `unpack`, so that a hit gives what the call gave. That may be `identity`.")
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
