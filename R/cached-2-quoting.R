# Step 2: which arguments a function can tell more of than their values.

deepest_forwarding <- 5L

# `quoted` has the arguments that count by their code. A function that reads some of it by itself, and does not
# only pass `...` on, must be called as the call was written.
quoting_of <- function(fn, also_quoted) {
  family <- c(fn, methods_of(fn))
  names <- as.character(names(formals_of(fn)))
  called <- unlist(lapply(family, function(member) called_in(mentions_of(member))))
  reads_call <- any(called %in% known("call_reader")) || !is.null(Find(helper_reads_caller, family))
  read <- if (reads_call) names else c(also_quoted, unlist(lapply(family, quoted_by_member, names)))
  read <- intersect(names, c(read, mentions_of(fn)$run_as_code))
  forwards <- !"..." %in% read && !is.null(Find(function(member) forwards_to_reader(member, new_visited()), family))
  list(
    quoted = c(read, if (forwards && "..." %in% names) "..."), is_called_as_written = reads_call || length(read) > 0L,
    reads_call = reads_call || (length(read) > 0L && length(read) == length(names)),
    looks_at_caller = any(called %in% c(known("caller_reader"), "UseMethod", "standardGeneric"))
  )
}

# A method may have another name for the first argument, and names of its own for what comes in `...`.
quoted_by_member <- function(member, generic_names) {
  quoted <- quoted_names(member)
  is_first <- quoted %in% setdiff(names(formals(member))[1L], "...")
  c(quoted, generic_names[1L][any(is_first)], "..."[!all(quoted[!is_first] %in% generic_names)])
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
  any(called %in% known("caller_reader")) && any(called %in% c(known("code_reader"), "sys.call"))
}

# A receiver that cannot be found might read them too.
forwards_to_reader <- function(fn, visited, depth = 1L) {
  mentions <- mentions_of(fn)
  for (row in which(mentions$how == "forwarded")) {
    name <- mentions$name[[row]]
    if (name %in% known("opaque_receiver") || depth > deepest_forwarding) {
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
    any(called_in(mentions_of(member)) %in% known("code_reader")) || length(quoted_names(member)) > 0L ||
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
  starts <- paste0(mentions$name[mentions$how == "text"], ".")
  methods <- lapply(homes, function(home) {
    names <- all_names(home)
    names <- names[Reduce(`|`, lapply(starts, startsWith, x = names), FALSE)]
    bindings_in(home, names, promise_value)
  })
  lapply(Filter(is.function, unname(do.call(c, methods))), unwrapped)
}
