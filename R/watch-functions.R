# Sees what the code of a miss uses. For the length of the call, a watcher takes the place of each package's function
# that the code names, and of each function that has a probe.
#
# A *watcher* is a copy of a function such as `read.csv()` that also takes a note. Nothing tells the two apart: they
# are `identical()`, and have the same `body()`. So one may end up in a result or in another process, where it notes
# nothing. A call's *interest* says which functions are to be watched, and whether paths are to be guessed.

# `own_name` is that of the cached function, if it is a package's.
interest_of <- function(plan, own_name = NULL) {
  uses <- plan$uses
  names <- c(names(uses$functions), own_name)
  packages <- as.character(names(plan$packages))
  holds_reader <- any(vapply(uses$held_functions, takes_path, NA))
  reads <- any(are_readers(names))
  uses_workers <- any(packages %in% known("worker_package"), names %in% known("cluster_function"))
  has_unwatched_reader <- holds_reader || (reads && uses_workers)
  has_indirect_writer <- any(names %in% known("indirect_writer"))
  is_of_base <- vapply(uses$functions, identical, NA, baseenv()) | vapply(uses$functions, isBaseNamespace, NA)
  is_watched <- !is_of_base | names(uses$functions) %in% c(
    known("file_function"), if (has_unwatched_reader) known("path_builder")
  )
  list(
    names = names, packages = packages, scopes = uses$scopes, uses_workers = uses_workers,
    guesses = any(holds_reader, !packages %in% r_packages, plan$is_indirect, uses_workers),
    has_unwatched_reader = has_unwatched_reader, has_unseen_reads = reads && uses_workers,
    functions = c(uses$functions[is_watched], if (has_indirect_writer) list(write.table = "utils")),
    is_needed = !is.null(own_name) || !is_arithmetic(plan, names(uses$functions)[is_of_base])
  )
}

# Such code can use nothing but its variables, so its calls need no watching.
is_arithmetic <- function(plan, base_names) {
  is_simple <- function(value) is_plain_data(value) && (!is.object(value) || is.data.frame(value))
  all(names(plan$packages) == "base", base_names %in% known("arithmetic"), !plan$is_indirect) &&
    all(length(plan$lives) == 0L, length(plan$uses$held_functions) == 0L, !grepl("^(the )?field", plan$labels)) &&
    all(vapply(plan$uses$values, is_simple, NA))
}

# The interest of the function and of its arguments together, or `NULL` if there is nothing to watch.
interest_of_call <- function(own, key) {
  if (is.null(key$of_arguments)) {
    return(if (own$is_needed) own)
  }
  Map(own, interest_of(key$of_arguments), f = function(one, other) if (is.logical(one)) one || other else c(one, other))
}

# `miss$watch` has what `stop_watching()` goes back to, and is `NULL` if the call is not watched.
start_watching <- function(miss) {
  key <- miss$lookup$key
  interest <- interest_of_call(miss$request$memo$interest, key)
  if (is.null(interest)) {
    return()
  }
  outer <- session$interest
  miss$watch <- list(
    interest = interest, outer = outer, folder = getwd() %||% "", guesses_left = session$guesses_left,
    literals = literals_of(key[c("code", "of_arguments")], miss$lookup$before$values),
    started = as.double(Sys.time()),
    # An interrupt may have kept an earlier call from putting its functions back.
    swap_count = if (is.null(outer)) 0L else length(session$swaps)
  )
  name <- miss$request$memo$name_in_package
  if (!is.null(name)) miss$f <- watcher_for(miss$f, name, is_direct = TRUE) %||% miss$f
  session$interest <- active_interest(interest, outer, miss)
  session$guesses_left <- if (interest$guesses) most_guessed else session$guesses_left
  .Call(C_forget_file_uses, FALSE)
  record_literal_paths(miss$watch$literals, interest$guesses)
  texts <- miss$watch$literals$texts
  if (interest$guesses) note_statement(grep("(", texts, fixed = TRUE, value = TRUE, useBytes = TRUE))
  if (interest$has_unseen_reads) note_unseen_reads(texts)
}

# This comes last before the call, and `remove_watchers()` first after it, so that our own work is not slowed down.
place_watchers <- function(watch) {
  place_probes()
  watch_functions(watch$interest$functions)
}

place_probes <- function() {
  probes <- probes_of_loaded()
  placed <- session$interest$probes
  if (!rlang::is_reference(probes, placed)) swap_in(if (is.null(placed)) probes else unplaced(probes))
  session$interest$probes <- probes
}

# R calls this when it has loaded a package that has probes, which may be in the middle of a call.
update_probes <- function(...) {
  if (!is.null(session$interest$probes)) place_probes()
}

unplaced <- function(swap) {
  is_placed <- function(symbol, home, watcher) rlang::is_reference(.subset2(home, as.character(symbol)), watcher)
  rows_at(swap, !as.logical(Map(is_placed, swap$symbols, swap$homes, swap$watchers)))
}

remove_watchers <- function(watch) {
  suspendInterrupts(while (length(session$swaps) > watch$swap_count) {
    swap_out(session$swaps[[length(session$swaps)]])
    session$swaps[[length(session$swaps)]] <- NULL
  })
}

# With all that the notes need to know of the call.
active_interest <- function(interest, outer, miss) {
  if (!is.null(outer)) interest$scopes <- unique(c(outer$scopes, interest$scopes))
  c(interest, list(
    miss = miss, tracking = function() tracking_of(miss$state, miss$lookup$key),
    process = outer$process %||% Sys.getpid(), probes = outer$probes,
    ignores_files = miss$storage$ignores_files && !isFALSE(outer$ignores_files),
    installed = outer$installed %||% c(.libPaths(), system_folders()),
    idle_calls = new.env(parent = emptyenv()), noted = new.env(parent = emptyenv()),
    watch = watch_functions, watch_plan = watch_plan, unwatch = unwatch
  ))
}

system_folders <- function() {
  if (is.null(session$system_folders)) {
    of_r <- normalizePath(c(R.home(), R.home("share"), R.home("etc")), "/", mustWork = FALSE)
    session$system_folders <- unique(c(of_r, "/proc", "/sys", "/dev"))
  }
  session$system_folders
}

# Takes the notes that could not be taken earlier.
finish_watching <- function(watch) {
  remove_watchers(watch)
  session$interest$probes <- watch$outer$probes
  if (!is.null(session$held_arguments)) note_held_arguments()
  for (note in if (any(watch$interest$packages != "base") && isNamespaceLoaded("parallel")) receive_from_forks()) {
    if (is.null(note$rows)) add_event(note$event) else session$file_count <- .Call(C_note_file_rows, note$rows)
  }
}

stop_watching <- function(watch) {
  suspendInterrupts({
    session$interest <- watch$outer
    session$guesses_left <- watch$guesses_left
    if (is.null(watch$outer)) session$held_arguments <- session$loading <- NULL
    .Call(C_forget_file_uses, FALSE)
    remove_watchers(watch)
    update_probes()
  })
}

# A *swap* has four lists of one length: `symbols`, their `homes`, the `functions` there, and their `watchers`.
swap_in <- function(swap) {
  session$swaps[[length(session$swaps) + 1L]] <- swap
  .External2(C_swap, swap$symbols, swap$homes, swap$functions, swap$watchers)
}

# Leaves a variable alone that has been given another value meanwhile.
swap_out <- function(swap) {
  .External2(C_swap, swap$symbols, swap$homes, swap$watchers, swap$functions)
}

unwatch <- function(name) {
  for (swap in session$swaps) if (identical(swap$symbols, list(as.name(name)))) swap_out(swap)
}

# One swap for the probes in all packages that are loaded.
probes_of_loaded <- function() {
  homes <- lapply(names(session$probes), .getNamespace)
  if (!identical(homes, session$loaded_probes$homes)) {
    swaps <- lapply(names(session$probes)[!vapply(homes, is.null, NA)], probes_of)
    session$loaded_probes <- list(homes = homes, swap = do.call(Map, c(list(c), swaps)))
  }
  session$loaded_probes$swap
}

# The swap for all the probes in a package, which is made once.
probes_of <- function(package) {
  home <- asNamespace(package)
  notes <- notes_on(home)
  if (is.null(notes$probes)) {
    names <- Filter(function(name) binds(home, name), unique(names(session$probes[[package]])))
    functions <- lapply(names, function(name) known_watcher(home[[name]], name, FALSE))
    functions <- Filter(function(known) !is.null(known$watcher), `names<-`(functions, names))
    notes$probes <- list(
      symbols = lapply(names(functions), as.name), homes = rep(list(home), length(functions)),
      functions = lapply(functions, `[[`, "fn"), watchers = lapply(functions, `[[`, "watcher")
    )
  }
  notes$probes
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
      swap_in(list(symbols = list(as.name(name)), homes = list(home), functions = list(fn), watchers = list(watcher)))
    }
  }
}

# For code that has only shown during the call.
watch_plan <- function(plan) {
  interest <- interest_of(plan)
  session$guesses_left <- if (interest$guesses) most_guessed else session$guesses_left
  record_literal_paths(literals_of(list(plan)), interest$guesses)
  session$interest$functions <- c(session$interest$functions, interest$functions)
  watch_functions(interest$functions)
}
