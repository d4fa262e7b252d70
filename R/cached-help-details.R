#' Details of cached functions
#'
#' This page is for looking things up when a call of a [cached()] function surprises you. It says exactly what is
#' tracked, what is stored, and which calls are not cached.
#'
#' @section What a result depends on:
#' * **The values of the arguments.** Each argument is evaluated once, before the call, even if `f` would not use
#'   it. `f(1)` and `f(x = 1, y = 2)` share a result if 2 is the default of `y`. A default such as
#'   `day = Sys.Date()` is evaluated at each call.
#' * **Arguments that are used as code**, such as a column name in `{{ }}` or in `select(d, ...)`. Such an argument
#'   is compared by its code, and by any variables that it names. The others are still compared by value.
#' * **Your code.** That is the code of `f`, of the helpers that it can reach, and of your S3, S4, S7 and R6 methods
#'   and classes. Comments and layout do not matter. It includes box modules, and any package that calls `cached()`
#'   or came from no repository. For other packages, the version is tracked, with those of their imports.
#' * **The variables that this code reads**, including global ones. A variable is also found if it is named in a
#'   string, a formula or a model's call, or in a template, script or saved function that the call reads.
#' * **The fields that it reads** from environments and R6 objects, and the reactive values that it reads.
#' * **What it reads from the Shiny session**.
#' * **Other caches that it reads.** One in memory counts by its entries, if it has at most 100. Any other counts by
#'   which cache it is.
#' * **Database connections**, by their database, user, role, search path, settings and temporary tables. This takes
#'   a few small queries at each call. Like connections share results, unless they have temporary tables.
#' * **Pointers.** A pointer refers to something outside R, such as an xml2 document. `cached()` tracks which object
#'   it is, so the result is only found again by the same process. An arrow table counts by its contents.
#' * **Settings.** These are the options and environment variables that R, packages or your code read, and the time zone
#'   if date-times are involved. So are the locale's way of sorting, changing case and naming months, knitr's output
#'   format and ggplot2's theme, where the call uses them. Settings for display, such as `width`, count only for output.
#' * **The random stream and the date**. Draws in another process cannot be seen, so there only R's usual
#'   functions count, such as `sample()` and `rnorm()`. The time that a package's function records of its own work does
#'   not count.
#' * **The files** that the call read, looked for or listed.
#' * **The value of `depends`.**
#' * **The cached calls inside it**: their files, their `depends`, their tags, and when they expire or are thrown out.
#'
#' A variable or field counts by the value that it had before the call, even if the code also assigns it. Two kinds
#' of assignment do not prevent hits: a counter or log whose value only goes into its own update, and the filling of
#' an empty place, as in `if (is.null(data)) data <<- load_data()`.
#'
#' To compare values, `cached()` computes a hash of each, which is a short fingerprint of its contents. A large
#' variable is hashed again only when it has changed. A data.table is hashed at each call, and so is a plain data
#' frame while the package data.table is loaded, since that can change one in place.
#'
#' @section Files:
#' It does not matter who reads the file, or how its path was built. A path that a package's function is given counts,
#' also inside SQL. A folder counts with all the files in it, and a file such as a shapefile with the others of its
#' name. The file of an SQLite or DuckDB connection counts too.
#'
#' Files that forks read are seen. In other workers and in promises they are not, so there the folders that your code
#' names count whole.
#'
#' @section What is stored:
#' A model, a formula, a function or a plot refers to the variables around the place where it was made. Those are not
#' stored. On a hit, the result refers to the caller's own, so `predict()` and `update()` work as usual. Of the
#' variables inside `f`, only those that the result's code can name are kept. Ignored arguments are never stored.
#'
#' @section Calls that are not cached:
#' You get one message for each function and reason, of class `cachers_message_uncached`. `stats()` from [cache_of()]
#' counts these calls as `uncached`.
#'
#' | The call | What to do |
#' | --- | --- |
#' | Changes an environment or R6 object that it was given, like plumber's `res` | Change it outside, or `ignore` it. |
#' | Changes a variable or field that its result depends on | Change it outside, or `ignore` it. |
#' | Changes a connection's settings, or meets an open result on it | Do that outside, or clear the result. |
#' | Writes a reactive value or a field of the session, or sets a timer | Do that outside the function. |
#' | Changes a data.table or data frame in place | Change it outside the function. |
#' | Draws on a device that stays open | Return the data or the plot, and draw outside. |
#' | Draws random numbers that nobody has seeded, or may depend on the time | See [cached()]. |
#' | Gives a package a folder with over 10,000 files | Use `files = FALSE`, and `depends`. |
#' | Has a result over the cache's `max_size`, or a `ttl` that has passed | Raise the limit. |
#' | Changes a file that it also reads | Change it outside the function. |
#' | Makes a cached call whose `depends` uses an ignored value or a connection | Make that call outside. |
#' | Takes, reads or returns an open connection | Pass the path or the text. |
#' | Returns a new reactive value, or a cache on a server | Return its contents. |
#' | Returns the text of an ignored argument, if that has 8 or more characters | Leave it out, or `pack = identity`. |
#' | Returns vertices or edges of an igraph graph | Return their `as_ids()`. |
#' | Has an argument that is used as code, and reads a file or has an effect | Put the value in a variable first. |
#' | Has an argument that raises an error | Pass a value, or name it in `ignore`. |
#' | May read any global variable, or reaches too many objects | Pass the parts that it needs. |
#' | Uses `n()` or the like on the data of a verb around the call | Pass their values as arguments. |
#'
#' If a function keeps missing because one object is different at each call, a message of class
#' `cachers_message_no_hits` names the object.
#'
#' `cached()` refuses a function that works on its caller's variables, as `get()` and `ls()` do. Write a function of
#' your own that calls it, and cache that.
#'
#' @section Results that do not survive storage:
#' A pointer stops working when it is written to disk or to a server. So without `pack`, a result that holds one is only
#' kept in memory, and a message says so.
#'
#' A hit in a new process loads the packages that the result's classes need. A stored warning keeps its class,
#' message, call and plain fields, but no environment or backtrace.
#'
#' @section Other limits:
#' Compiled code that changes a value in place, as lme4's `mkLmerDevfun()` does, also changes a result that is kept
#' in memory. Use `cache = cache_mem(copy = TRUE)` for such results.
#'
#' A cache that the code reads counts by its entries only if it is small and in memory. A `SET` is seen on PostgreSQL,
#' MySQL, MariaDB, SQLite and DuckDB. The encoding of a string does not count, and nor does installing a package from a
#' repository again under the same version. Name any of these in `depends` if it matters.
#'
#' Arguments are evaluated before the function runs. If both draw random numbers, the argument gets the first ones.
#' A hit does not attach the packages that the function attached, or change the working directory.
#'
#' A recursive function runs out of stack sooner than it would uncached, at about the same depth as under memoise.
#'
#' @name cached_details
NULL
