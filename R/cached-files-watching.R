# Sees which files the code of a miss uses. For the length of the call, a watcher takes the place of each function that
# the code names and that works on files.

# `NULL` for a plan whose code has nothing to do with files. `own_name` is that of the cached function.
file_interest <- function(plan, own_name = NULL) {
  uses <- plan$uses
  names <- c(names(uses$functions), own_name)
  packages <- names(plan$packages)
  holds_reader <- any(vapply(uses$held_functions, takes_path, NA))
  reads <- any(are_readers(names))
  guesses <- any(holds_reader, !packages %in% known_packages, plan$is_indirect)
  # dplyr reads a database through a lazy table.
  if (reads || guesses || "dplyr" %in% packages) {
    has_unwatched_reader <- holds_reader || (reads && any(packages %in% worker_packages))
    functions <- c(uses$functions, if (any(names %in% indirect_writers)) list(write.table = "utils"))
    is_watched <- are_file_functions(names(functions)) | (has_unwatched_reader & names(functions) %in% text_builders)
    list(
      reads = reads, guesses = guesses, has_unwatched_reader = has_unwatched_reader, scopes = uses$scopes,
      functions = if (reads || guesses) c(functions[is_watched], code_makers)
    )
  }
}

# That of the function and that of its arguments together, or `NULL`.
interest_of_call <- function(own, key) {
  given <- if (!is.null(key$of_arguments)) file_interest(key$of_arguments)
  if (is.null(own) || is.null(given)) {
    return(own %||% given)
  }
  Map(own, given, f = function(one, other) if (is.logical(one)) one || other else c(one, other))
}

# What `stop_watching()` goes back to.
new_watch <- function(interest) {
  list(
    interest = interest, outer = session$interest, folder = getwd() %||% "", guesses_left = session$guesses_left,
    # An interrupt may have kept an earlier call from putting its functions back.
    swap_count = if (is.null(session$interest)) 0L else length(session$swaps)
  )
}

# `tracking` is what `cached-text.R` needs to know of the call.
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
