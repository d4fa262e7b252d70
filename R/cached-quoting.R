# Which arguments a function can tell more of than their values.

call_readers <- c("match.call", "sys.call", "current_call", "call_match")
code_readers <- c(
  "substitute", "match.call", "enquo", "enquos", "enquo0", "enquos0", "enexpr", "enexprs", "ensym", "ensyms",
  "current_call", "caller_arg"
)
presence_readers <- c("missing", "nargs", "hasArg", "UseMethod", "standardGeneric", "NextMethod")

# R's own code reads the expressions that these get, or passes them to a function that we cannot see.
opaque_receivers <- c("cbind", "rbind", "expression", "alist", "lapply", "vapply", "(", "[", "[<-")
deepest_forwarding <- 5L

# These matter while their argument is evaluated, so it must not be evaluated before.
code_runners <- c(
  "try", "tryCatch", "withCallingHandlers", "suppressWarnings", "suppressMessages", "system.time", "capture.output",
  "isolate", "with_seed", "with_options", "with_envvar", "with_dir", "with_timezone", "with_locale", "with_collate"
)

called_in <- function(mentions) {
  mentions$name[mentions$use %in% c("call", "export")]
}

# By rlang's convention, the arguments `call` and `error_call` only say which call an error is to name.
called_by <- function(fn) {
  defaults <- formals_of(fn)[!names(formals_of(fn)) %in% c("call", "error_call")]
  called_in(mentions_in(call("function", as.pairlist(defaults), body(fn))))
}

mentions_of <- function(fn) {
  mentions_in(if (typeof(fn) == "closure") fn)
}

quoted_names <- function(fn) {
  if (typeof(fn) == "closure") intersect(names(formals(fn)), .Call(C_quoted_names, fn)) else character()
}

# `quoted` has the arguments that count by their code. A function that reads some of it by itself, and does not
# only pass `...` on, must be called as the call was written.
quoting_of <- function(fn, also_quoted) {
  family <- c(fn, methods_of(fn))
  names <- as.character(names(formals_of(fn)))
  called <- unlist(lapply(family, function(member) called_in(mentions_of(member))))
  reads_call <- any(called %in% call_readers) || !is.null(Find(helper_reads_caller, family))
  read <- if (reads_call) names else c(also_quoted, unlist(lapply(family, quoted_by_member, names)))
  read <- intersect(names, c(read, if (any(called %in% code_runners)) run_arguments(fn)))
  forwards <- !"..." %in% read && !is.null(Find(function(member) forwards_to_reader(member, new_visited()), family))
  list(
    quoted = c(read, if (forwards && "..." %in% names) "..."), is_called_as_written = reads_call || length(read) > 0L,
    reads_call = reads_call || (length(read) > 0L && length(read) == length(names)),
    looks_at_caller = any(called %in% c(caller_functions, "UseMethod", "standardGeneric"))
  )
}

# A method may have another name for the first argument, and names of its own for what comes in `...`.
quoted_by_member <- function(member, generic_names) {
  quoted <- quoted_names(member)
  is_first <- quoted %in% setdiff(names(formals(member))[1L], "...")
  c(quoted, generic_names[1L][any(is_first)], "..."[!all(quoted[!is_first] %in% generic_names)])
}

# The arguments that are handed straight to one of `code_runners`.
run_arguments <- function(fn) {
  pending <- list(body(fn))
  found <- character()
  while (length(pending) > 0L) {
    runs <- Filter(function(code) rlang::is_call(code, code_runners), pending)
    last <- lapply(runs, function(run) utils::tail(as.list(run)[rlang::names2(run) %in% c("", "expr", "code")], 1L))
    found <- c(found, as.character(Filter(is.symbol, do.call(c, last))))
    pending <- Filter(is.call, do.call(c, lapply(Filter(is.call, pending), as.list)))
  }
  found
}

# A helper can read its caller's arguments too. A package's function may have one in the same package.
helper_reads_caller <- function(fn) {
  if (typeof(fn) != "closure" || isBaseNamespace(environment(fn))) {
    return(FALSE)
  }
  homes <- all_environments(environment(fn))
  homes <- Filter(function(home) is.null(package_of(home)) || identical(home, topenv(environment(fn))), homes)
  for (name in called_in(mentions_of(fn))) {
    home <- home_of(name, homes)
    if (!is.null(home) && reads_callers_code(name, home)) {
      return(TRUE)
    }
  }
  FALSE
}

reads_callers_code <- function(name, home) {
  helper <- bindings_in(home, name, if (isNamespace(home)) promise_value else function(...) NULL)[[1L]]
  called <- if (typeof(helper) == "closure") called_by(helper)
  any(called %in% caller_functions) && any(called %in% c(code_readers, "sys.call"))
}

# A receiver that cannot be found might read them too.
forwards_to_reader <- function(fn, visited, depth = 1L) {
  mentions <- mentions_of(fn)
  for (row in which(mentions$use == "forwarded")) {
    name <- mentions$name[[row]]
    if (name %in% opaque_receivers || depth > deepest_forwarding) {
      return(TRUE)
    }
    receiver <- unwrapped(function_named(name, mentions$detail[[row]], environment(fn)))
    if (is.null(receiver) || reads_dots(receiver, visited, depth)) {
      return(TRUE)
    }
  }
  FALSE
}

function_named <- function(name, package, env) {
  # The plain function might never load the package, and so never give its warnings.
  is_there <- nzchar(package) && suppressWarnings(requireNamespace(package, quietly = TRUE))
  home <- if (is_there) asNamespace(package) else if (!nzchar(package)) env
  if (!is.null(home)) get0(name, home, mode = "function")
}

reads_dots <- function(receiver, visited, depth) {
  if (typeof(receiver) != "closure" || !is.null(seen_before(visited, receiver, "dots"))) {
    return(FALSE)
  }
  reads <- function(member) {
    any(called_in(mentions_of(member)) %in% code_readers) || length(quoted_names(member)) > 0L ||
      forwards_to_reader(member, visited, depth + 1L)
  }
  # rlang's functions read them from C.
  is_of_rlang <- identical(package_of(environment(receiver)), "rlang")
  is_of_rlang || reads(receiver) || !is.null(Find(reads, methods_of(receiver)))
}

# The methods of an S4 generic, or the S3 methods that are registered for a generic or stand beside it.
methods_of <- function(fn) {
  mentions <- mentions_of(fn)
  if (isS4(fn) && "standardGeneric" %in% called_in(mentions)) {
    return(Filter(is.function, unname(as.list(environment(fn)$.MTable %||% list()))))
  }
  if (!"UseMethod" %in% called_in(mentions)) {
    return(list())
  }
  top <- topenv(environment(fn))
  homes <- c(local_environments(environment(fn)), top, .subset2(top, ".__S3MethodsTable__."), globalenv())
  starts <- paste0(mentions$name[mentions$use == "text"], ".")
  methods <- lapply(homes, function(home) {
    names <- all_names(home)
    names <- names[Reduce(`|`, lapply(starts, startsWith, x = names), FALSE)]
    bindings_in(home, names, promise_value)
  })
  lapply(Filter(is.function, unname(do.call(c, methods))), unwrapped)
}
