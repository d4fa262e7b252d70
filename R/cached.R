#' Cache the results of a function
#'
#' @description
#' `cached()` takes a slow function, and returns one with the same arguments that remembers its results.
#'
#' ```r
#' fit <- cached(function(path) lm(mpg ~ wt, read.csv(path)))
#' fit("cars.csv") # A miss: the function runs, and its result is stored.
#' fit("cars.csv") # A hit: the stored result is returned.
#' ```
#'
#' A script gives the same results with `cached()` as without it. So the result is computed again when an argument, the
#' code, a variable, a file, a setting or the random stream changes. The main exception is data on another server: see
#' "Changes that it cannot see".
#'
#' Results are kept in memory. To keep them between R sessions, pass `cache = cache_disk("some/folder")`. To find
#' out why a call was a miss, use `explain()` from [cache_of()]. To throw results out after a data load, give them
#' `tags`. `vignette("recipes")` solves common problems, and [cachers_options] turns caching off or reports each call.
#'
#' @section What a hit does:
#' A hit returns the stored value, invisibly if the function did, and repeats the call's warnings. It leaves the random
#' stream where the miss did. Where output is captured, as by knitr or [capture.output()], it prints what the miss
#' printed. Messages come only on a miss. Errors are not stored, so the next call tries again. If the result holds a
#' data.table, an environment or an R6 object, each caller gets their own copy of it.
#'
#' What the call left behind must still be there for a hit. If a file that it wrote, or an outer variable or option that
#' it set, is gone or has changed, the function runs again. Counters, logs and progress bars do not count, and a
#' temporary file only counts if the result or an argument names it.
#'
#' If several processes share the cache and need the same result, one computes it and the others wait. After 60
#' seconds they stop waiting, and compute it too. The function may also return a promise: see "Promises" in
#' [cache_methods].
#'
#' If the cache itself fails, you get a warning, and the function is called as usual.
#'
#' @section What a result depends on:
#' * **The values of the arguments**, or the code of one that is used as code, such as a column name in `{{ }}`.
#' * **Your code**: `f`, and the helpers and methods that it can reach, also in your own package. Comments and layout
#'   do not matter. Other packages count by their versions.
#' * **The variables and fields that this code reads**, including global ones and reactive values.
#' * **Settings**, such as the options and environment variables that the call reads.
#' * **Which database** a connection leads to, and as which user.
#' * **Files, the random stream, the date and the Shiny session**: see below.
#' * **The value of `depends`**, and all that the cached calls inside `f` depend on.
#'
#' When `cached()` is unsure whether something affects the result, it assumes that it does. [cached_details] has the
#' exact rules.
#'
#' @section Files:
#' You do not need to name the files that your code uses. On a miss, `cached()` records those that the code reads,
#' looks for or lists. It computes the result again when one of them changes, appears or disappears.
#'
#' Files are compared by their content, so a deployment or a fresh checkout still gives hits. If the code asks for a
#' file's times, with `file.info()` or the like, those matter too.
#'
#' @section Random numbers:
#' If the function calls [set.seed()] before it draws, it has one result. If it draws from your stream, it has a result
#' for each state of that stream. So a script that starts with `set.seed()` hits on its second run, and gives the same
#' numbers as without the cache.
#'
#' A draw from a stream that nobody has seeded is not stored. If any one draw will do, write `ignore = ".Random.seed"`.
#'
#' @section The clock:
#' A call that reads the date is computed again on the next day. A time that only goes into a message or a log does not
#' matter. If the result may hold or depend on the time, the call is cached only if it has a `ttl`, or
#' `ignore = "Sys.time"`.
#'
#' @section In Shiny:
#' A result depends on the values that the call read from the session or the current output, such as
#' `session$user` or `session$userData$language`. That holds whichever code read them, a package's too. Visitors
#' share a result if those values are the same for them, and all visitors share it if the call read nothing there.
#' Progress bars and notifications are not reads. If `cached()` cannot tell what was read, the result is that
#' session's alone.
#'
#' @section Changes that it cannot see:
#' When one of these changes, you get the old result, and no message.
#'
#' | What changes | What to do |
#' | --- | --- |
#' | The data in a database or web service | Use a `ttl`, `tags`, or a query for the data's version in `depends`. |
#' | What lies behind a pointer, as a database in memory does | Name what matters in `depends`. |
#' | A file that another program or compiled code finds by itself | Use `depends = ~ file_key(path)`. |
#'
#' @section Calls that are not cached:
#' Some calls cannot safely be cached, for example because a hit would skip a change that the function makes. Such a
#' call runs as the plain function would, and a message says why and what to do, once. [cached_details] lists the
#' reasons.
#'
#' A result that holds a pointer, as an xml2 document or a terra raster does, is only kept in memory. To store it on
#' disk or on a server, convert it to plain data and back, as in `pack = terra::wrap, unpack = terra::unwrap`.
#'
#' @param f The function whose results are to be cached.
#' @param cache Where to keep the results. Any cache will do, but with one from 'cachem', processes do not wait for
#'   each other.
#' @param ttl The time to live: how long a result lasts, in seconds or as a `difftime`. A `POSIXct` gives a fixed
#'   time at which it expires. It may also be a function that gives one of these for a result, as in
#'   `function(token) token$expires_in`. A new or shorter `ttl` also applies to results that are stored already.
#' @param stale For how many seconds after `ttl` the old result may still be used. In that time, one caller computes
#'   a new result while the others get the old one at once. If the computation fails, that caller gets the old
#'   result too, with a warning. If the function returns a promise, nobody waits: all get the old result, and the new
#'   one is stored when it arrives.
#' @param keep A function that tests a result. If it returns `FALSE`, the result is returned but not stored.
#'   It also tests a stored result at each hit.
#' @param ignore The names of things that do not affect the result: arguments such as `"verbose"`, or any variable,
#'   field or helper as `explain()` lists it, such as `"config$started"`. An argument's name means only that argument.
#'   `".Random.seed"` stands for the random stream, and `"Sys.time"` for the clock.
#' @param depends A one-sided formula for anything else that the result depends on, such as a query for a version.
#'   It is evaluated at each call, and can use the function's arguments.
#' @param files `FALSE` turns off the tracking of files.
#' @param pack,unpack Functions that turn a result into what is stored, and back. `pack = identity` alone says
#'   that the result is safe to store in spite of its pointers, or of an ignored argument's text.
#' @param tags Labels by which [cache_invalidate()] can throw the results out. They are text, or a one-sided formula
#'   that can use the function's arguments, as in `~ c("sales", customer)`.
#' @return A function with the same arguments as `f`.
#' @seealso [cached_details], [cache_of()], [cache_invalidate()], [code_key()], [file_key()]
#' @export
#' @examples
#' weight <- function(cars) cars$wt
#' slope <- cached(function(cars) coef(lm(cars$mpg ~ weight(cars)))[[2]])
#' slope(mtcars) # Computed.
#' slope(mtcars) # From the cache.
#'
#' # An edit to a helper is noticed.
#' weight <- function(cars) cars$wt * 453.6
#' cache_of(slope)$explain(mtcars)
#' slope(mtcars)
#'
#' # So is a change to a file.
#' path <- tempfile()
#' count_rows <- cached(function(path) nrow(read.csv(path)))
#' write.csv(mtcars, path)
#' count_rows(path)
#' write.csv(iris, path)
#' count_rows(path)
cached <- function(f, cache = cache_mem(), ttl = NULL, stale = 0, keep = NULL, ignore = NULL, depends = NULL,
                   files = TRUE, pack = NULL, unpack = NULL, tags = NULL) {
  written <- substitute(f)
  check_cacheable(f)
  if (!is_cache_like(cache)) stop_argument("cache", "a cache, with `get` and `set` methods", cache)
  new_request(ttl, Inf, stale, keep)
  if (!is.null(depends) && !is_one_sided(depends)) stop_argument("depends", "a one-sided formula or `NULL`", depends)
  if (!is.null(tags) && !is_one_sided(tags)) tags <- check_tags(tags, "a one-sided formula, or text")
  is_named <- is_path(written) && is.language(written) && !is_argument_of(written, parent.frame())
  check_packing(pack, unpack)
  # Stored: the names of these fields are part of a saved function.
  state <- list2env(parent = emptyenv(), list(
    version = state_version,
    original = f, cache = cache, ttl = if (is.function(ttl)) ttl else check_ttl(ttl),
    stale = check_seconds(stale, "stale"), keep = keep, tags = if (length(tags) > 0L) tags,
    ignore = check_ignore(ignore), depends = depends, files = check_flag(files, "files"), pack = pack,
    unpack = unpack, name = name_in(written), written = if (is_path(written)) written,
    is_named = is_named, owner = owner_of(written, f, parent.frame(), is_named),
    package = calling_package(parent.frame()), is_foreign = .Call(C_has_foreign, handle_of(cache)),
    shares_values = !all(vapply(leaves_of(cache), inherits, NA, copying_kinds)),
    hits = 0, misses = 0, uncached = 0, is_failing = FALSE
  ))
  note_caller_of_cached(state$package)
  structure(wrapper_for(state, "call"), class = c("cachers_cached", "function"))
}

# The kinds of cache that serialize each value, so that no two callers share one.
copying_kinds <- c("cache_disk", "cache_redis", "cache_dbi", "cache_s3")

# So that `setMethod()` and `setRefClass()` take one as a function. roxygen2 reads this file outside a namespace.
#' @importFrom methods setOldClass
if (isNamespace(environment())) setOldClass(c("cachers_cached", "function"))

is_one_sided <- function(x) {
  rlang::is_formula(x, lhs = FALSE) && is.environment(environment(x))
}

check_packing <- function(pack, unpack) {
  check_function(pack, "pack")
  check_function(unpack, "unpack")
  if (is.null(pack) && !is.null(unpack)) raise("argument", "`unpack` needs a `pack`, whose work it undoes.")
  if (is.null(unpack) && !identical(pack %||% identity, identity)) {
    raise("argument", "`pack` needs an `unpack`, so that a hit gives what the call gave. That may be `identity`.")
  }
}

check_ignore <- function(ignore) {
  if (!is.null(ignore) && (!is.character(ignore) || anyNA(ignore) || !all(nzchar(ignore)))) {
    stop_argument("ignore", "the names of arguments, variables, fields or helpers", ignore)
  }
  as.vector(ignore)
}

name_in <- function(written) {
  if (rlang::is_call(written, c("::", ":::"))) written <- written[[3L]]
  if (is.symbol(written) && !startsWith(as.character(written), "..")) as.character(written) else "f"
}

calling_package <- function(caller) {
  top <- topenv(caller)
  if (isNamespace(top) && identical(top, .getNamespace(getNamespaceName(top)))) unname(getNamespaceName(top))
}

# A number that stays the same when the function is edited, as long as it goes by a name of its own.
owner_of <- function(written, f, caller, is_named) {
  is_named <- is_named && is.symbol(written)
  code <- if (is.primitive(f)) f else code_of(f)
  texts <- list(if (is.language(written)) deparse(written), if (!is_named) deparse(code))
  key <- cache_key(texts, shared_name(topenv(caller)))
  strtoi(substr(key, 1L, 7L), 16L) + 1
}

# The body holds the state, since R6 and others give a method another environment. It does so as the environment of a
# function, at which tools that walk code stop. It also names the original, in a branch that is never taken, so that
# the package future finds the variables that it needs.
wrapper_for <- function(state, action) {
  holder <- holder_of(state)
  body <- if (action == "call") {
    inline(.External2, own_object("C_enter"), holder, call("if", inline(is.null, holder), quote(.cached_original)))
  } else {
    inline(own_object("call_cached"), inline(environment, holder), action)
  }
  home <- list(.cached_state = state, .cached_original = state$original)
  as.function(
    c(formals_of(state$original), body), envir = list2env(home, parent = environment(state$original) %||% baseenv())
  )
}

holder_of <- function(env) {
  as.function(list(NULL), env)
}

# Code that gives one of our objects, also in a process that has yet to load the package.
own_object <- function(name) {
  call("$", inline(environment, holder_of(namespace)), as.name(name))
}

#' @export
print.cachers_cached <- function(x, ...) {
  state <- state_of(x)
  cat("<cached function, in ", class(state$cache)[[1L]], ">\n", sep = "")
  print(state$original, ...)
  invisible(x)
}

check_cacheable <- function(f) {
  if (!is.function(f)) stop_argument("f", "a function", f)
  if (is.primitive(f) || isBaseNamespace(environment(f))) check_base_function(f)
  called <- called_by(f)
  # `assign()`, `get()` and their like mean the caller's frame by `pos = -1`.
  by_position <- c("pos.to.env", if ("pos" %in% names(formals_of(f))) "as.environment")
  lookers <- intersect(called, c(known("caller_reader"), by_position))
  if (length(lookers) > 0L && !any(called %in% known("code_reader"))) {
    raise("argument", sprintf(paste(
      "`f` can't be cached, because it looks into its caller's frame with `%s()`. Pass what it needs as arguments,",
      "or cache a function of your own that calls it."
    ), lookers[[1L]]))
  }
  inheritors <- intersect(called, known("method_bound"))
  if (length(inheritors) > 0L) {
    raise("argument", sprintf(paste(
      "`f` can't be cached, because `%s()` only works in the method itself. Move the slow part into a function of",
      "its own, cache that, and call it from the method."
    ), inheritors[[1L]]))
  }
}

check_base_function <- function(f) {
  reasons <- c(
    syntax = "it is part of R's syntax.",
    caller_bound = "it works on the function that calls it. Cache a function of your own that calls it.",
    session_changer = "it is called to change the R session, which a hit would not do. Call it as it is."
  )
  for (trait in names(reasons)) {
    name <- Find(function(name) identical(baseenv()[[name]], f), known(trait))
    if (!is.null(name)) raise("argument", sprintf("`%s` can't be cached, because %s", name, reasons[[trait]]))
  }
}
