# Sees which files the code of a miss uses. For the length of the call, a watcher takes the place of each function that
# the code names and that works on files.
#
# A *watcher* is a copy of a function such as `read.csv()` that first notes its path. Nothing tells the two apart: they
# are `identical()`, and have the same `body()`. So one may end up in a result or in another process, where it notes
# nothing. A call's *interest* says which functions are to be watched, and whether paths are to be guessed.

# `NULL` for a plan whose code has nothing to do with files. `own_name` is that of the cached function.
file_interest <- function(plan, own_name = NULL) {
  uses <- plan$uses
  names <- c(names(uses$functions), own_name)
  packages <- names(plan$packages)
  holds_reader <- any(vapply(uses$held_functions, takes_path, NA))
  reads <- any(are_readers(names))
  guesses <- any(holds_reader, !packages %in% known("watched_package"), plan$is_indirect)
  if (reads || guesses || any(packages %in% known("lazy_reader_package"))) {
    has_unwatched_reader <- holds_reader || (reads && any(packages %in% known("worker_package")))
    functions <- c(uses$functions, if (any(names %in% known("indirect_writer"))) list(write.table = "utils"))
    is_watched <- are_file_functions(names(functions)) | (
      has_unwatched_reader & names(functions) %in% known("path_builder")
    )
    list(
      reads = reads, guesses = guesses, has_unwatched_reader = has_unwatched_reader, scopes = uses$scopes,
      functions = if (reads || guesses) c(functions[is_watched], code_makers)
    )
  }
}

# The interest of the function and of its arguments together, or `NULL`.
interest_of_call <- function(own, key) {
  of_arguments <- if (!is.null(key$of_arguments)) file_interest(key$of_arguments)
  if (is.null(own) || is.null(of_arguments)) {
    return(own %||% of_arguments)
  }
  Map(own, of_arguments, f = function(one, other) if (is.logical(one)) one || other else c(one, other))
}

# What `stop_watching()` goes back to.
new_watch <- function(interest) {
  list(
    interest = interest, outer = session$interest, folder = getwd() %||% "", guesses_left = session$guesses_left,
    # An interrupt may have kept an earlier call from putting its functions back.
    swap_count = if (is.null(session$interest)) 0L else length(session$swaps)
  )
}

# `tracking` is what `dependency-code.R` needs to know of the call.
start_watching <- function(interest, literals, tracking) {
  scopes <- session$interest$scopes %||% utils::hashtab("address")
  for (scope in interest$scopes) scopes[[scope]] <- TRUE
  session$interest <- c(
    replace(interest, "scopes", list(scopes)), watch = watch_functions, watch_plan = watch_plan,
    tracking = list(tracking)
  )
  session$guesses_left <- if (interest$guesses) most_guessed else session$guesses_left
  .Call(C_forget_file_uses, FALSE)
  record_literal_paths(literals, interest$guesses)
  watch_functions(interest$functions)
}

stop_watching <- function(watch) {
  suspendInterrupts({
    session$interest <- watch$outer
    session$guesses_left <- watch$guesses_left
    .Call(C_forget_file_uses, FALSE)
    is_own <- seq_along(session$swaps) > watch$swap_count
    for (swap in session$swaps[is_own]) rebind(swap$name, swap$home, swap$watcher, swap$fn)
    session$swaps <- session$swaps[!is_own]
  })
}

# `functions` is a named list. Each element is the environment in which the name is looked up, or a package's name.
watch_functions <- function(functions) {
  for (index in seq_along(functions)) {
    name <- names(functions)[[index]]
    start <- functions[[index]]
    home <- if (is.environment(start)) nearest_home(name, start) else if (load_quietly(start)) export_home(name, start)
    fn <- if (!is.null(home) && !bindingIsActive(name, home)) .subset2(home, name)
    watcher <- watcher_for(fn, name)
    if (!is.null(watcher) && !rlang::is_reference(watcher, fn)) {
      session$swaps <- c(session$swaps, list(list(name = name, home = home, fn = fn, watcher = watcher)))
      suspendInterrupts(rebind(name, home, fn, watcher))
    }
  }
}

# Leaves a variable alone that has been given another value meanwhile.
rebind <- function(name, home, old, new) {
  if (binds(home, name) && rlang::is_reference(.subset2(home, name), old)) set_binding(name, home, assign, new)
}

# For code that has only shown during the call.
watch_plan <- function(plan) {
  interest <- file_interest(plan)
  if (!is.null(interest)) {
    session$guesses_left <- if (interest$guesses) most_guessed else session$guesses_left
    record_literal_paths(literals_of(list(plan)), interest$guesses)
    session$interest$functions <- c(session$interest$functions, interest$functions)
    watch_functions(interest$functions)
  }
}

# `NULL` if there is nothing to note. Each is made once. With `is_direct`, it takes any caller for the user's code.
watcher_for <- function(fn, name, is_direct = FALSE) {
  if (typeof(fn) != "closure") {
    return(NULL)
  }
  is_same <- function(known) {
    known$is_direct == is_direct && (rlang::is_reference(known$fn, fn) || rlang::is_reference(known$watcher, fn))
  }
  known <- Find(is_same, session$watchers[[name]])
  if (is.null(known)) {
    known <- list(fn = fn, is_direct = is_direct, watcher = new_watcher(fn, name, is_direct))
    session$watchers[[name]] <- c(list(known), utils::head(session$watchers[[name]], 3L))
  }
  known$watcher
}

# A watcher runs the function's byte code in its own frame, so errors, `missing()` and `parent.frame()` are as before.
new_watcher <- function(fn, name, is_direct) {
  notes <- if (isNamespace(topenv(environment(fn))) && is.call(body(fn))) notes_for(fn, name)
  if (length(notes) == 0L) {
    return(NULL)
  }
  is_after <- vapply(notes, function(note) ".value" %in% all.names(note), NA)
  notes <- lapply(unname(notes), guarded_note, names(formals(fn)), if (!is_direct) name)
  code <- .Call(C_compiled_body, fn)
  if (any(is_after)) {
    result <- if (name %in% known("invisible")) inline(invisible, quote(.value)) else quote(.value)
    code <- c(as.call(c(`<-`, quote(.value), code)), notes[is_after], result)
  }
  watcher <- as.function(c(formals(fn), disguised(c(notes[!is_after], code), body(fn))), environment(fn))
  attributes(watcher) <- attributes(fn)
  if (isS4(fn)) asS4(watcher) else watcher
}

# Byte code that runs `statements`, and that R shows and compares as the call `shown`. Byte code refers to the calls
# that it was compiled from, so both can be filled in afterwards. That also spares compiling the function again.
disguised <- function(statements, shown) {
  running <- inline(`{`)
  source <- call("{", running)
  code <- compiler::compile(source, baseenv(), list(optimize = 3L))
  rlang::node_poke_cdr(running, as.pairlist(statements))
  rlang::node_poke_car(source, shown[[1L]])
  rlang::node_poke_cdr(source, rlang::node_cdr(shown))
  code
}

# The note only names cachers, so that a process which is sent the watcher does not need it. The path is evaluated in
# the watcher's own frame, which is the one that an error in it names.
guarded_note <- function(note, arguments, name) {
  own <- quote(.getNamespace("cachers"))
  path <- note[[2L]]
  is_argument <- is.symbol(path) && as.character(path) %in% arguments && !identical(note[[1L]], quote(note_described))
  is_wanted <- inline(inline(`$`, own, quote(is_noted_call)), if (!as.character(note[[1L]]) %in% code_notes) name)
  note[[1L]] <- inline(`$`, own, note[[1L]])
  if (is_argument) note <- inline(`if`, inline(missing, path), NULL, inline(`{`, path, note))
  inline(`if`, inline(`&&`, inline(is.environment, own), is_wanted), note)
}

# Whether the call of a watcher is to be noted. What a package calls by `name` is that package's own business.
is_noted_call <- function(name) {
  if (is.null(session$interest)) {
    return(FALSE)
  }
  caller <- parent.frame(2L)
  if (is.null(name) || is_users_frame(caller)) {
    return(TRUE)
  }
  # `lapply()` and its kin have another name for the function that the user's code gives them.
  head <- sys.call(sys.parent())[[1L]]
  !identical(head, as.name(name)) && !rlang::is_call(head, "::") && !identical(topenv(caller), namespace)
}

is_users_frame <- function(env) {
  while (!isNamespace(env)) {
    if (identical(env, globalenv()) || identical(env, emptyenv()) || session$interest$scopes[[env, nomatch = FALSE]]) {
      return(TRUE)
    }
    env <- parent.env(env)
  }
  is_own_package(getNamespaceName(env))
}
