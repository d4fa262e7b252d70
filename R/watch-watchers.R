# Making a watcher: see `watch-functions.R`.

# `NULL` if there is nothing to note. With `is_direct`, the watcher takes any caller for the user's code.
watcher_for <- function(fn, name, is_direct = FALSE) {
  if (typeof(fn) == "closure" && isNamespace(topenv(environment(fn), NULL))) known_watcher(fn, name, is_direct)$watcher
}

# Each watcher is made once. `fn` may be one already.
known_watcher <- function(fn, name, is_direct) {
  is_same <- function(known) {
    known$is_direct == is_direct && (rlang::is_reference(known$fn, fn) || rlang::is_reference(known$watcher, fn))
  }
  known <- Find(is_same, session$watchers[[name]])
  if (is.null(known)) {
    known <- list(fn = fn, is_direct = is_direct, watcher = if (is.call(body(fn))) new_watcher(fn, name, is_direct))
    session$watchers[[name]] <- c(list(known), utils::head(session$watchers[[name]], 3L))
  }
  known
}

# A watcher runs the function's byte code in its own frame, so errors, `missing()` and `parent.frame()` are as before.
new_watcher <- function(fn, name, is_direct) {
  notes <- notes_for(fn, name)
  probes <- listed_notes(session$probes, fn, name)
  arguments <- names(formals(fn))
  is_after <- function(notes) vapply(notes, function(note) ".value" %in% all.names(note), NA)
  statements <- function(is_wanted, extra = NULL) {
    chosen <- function(notes) lapply(notes[is_after(notes) == is_wanted], runnable_note, arguments)
    guarded_notes(c(chosen(notes), extra), chosen(probes), if (!is_direct) name, guard_themselves(probes))
  }
  before <- statements(FALSE, argument_note(fn, name))
  after <- statements(TRUE)
  if (is.null(before) && is.null(after)) {
    return(NULL)
  }
  code <- .Call(C_compiled_body, fn)
  if (!is.null(after)) {
    result <- if (name %in% known("invisible")) inline(invisible, quote(.value)) else quote(.value)
    code <- c(as.call(c(`<-`, quote(.value), code)), after, result)
  }
  watcher <- as.function(c(formals(fn), disguised(c(before, code), body(fn))), environment(fn))
  attributes(watcher) <- attributes(fn)
  if (isS4(fn)) asS4(watcher) else watcher
}

# For a function of a package other than R's own, of which nothing more is known.
argument_note <- function(fn, name) {
  package <- getNamespaceName(topenv(environment(fn), NULL))[[1L]]
  is_plain <- all(!is.object(fn) | isS4(fn), length(formals(fn)) > 0L, grepl("^[[:alpha:].]", name))
  is_known <- package %in% c(r_packages, "cachers") || !is.null(listed_notes(session$file_notes, fn, name))
  if (is_plain && !is_known && origin_of(package) != "own") {
    is_held <- "on.exit" %in% all.names(body(fn))
    taker <- own_function(if (is_held) "hold_arguments" else "note_arguments")
    note <- inline(taker, inline(environment), name, names(formals(fn)))
    list(if (is_held) note else inline(on.exit, note, add = TRUE))
  }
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

# A watcher only names cachers, so that a process which is sent one does not need the package.
own_namespace <- quote(.getNamespace("cachers"))

own_function <- function(name) {
  inline(`$`, own_namespace, as.name(name))
}

# The path is evaluated in the watcher's own frame, which is the one that an error in it names.
runnable_note <- function(note, arguments) {
  path <- note[[2L]]
  is_argument <- is.symbol(path) && as.character(path) %in% arguments && !identical(note[[1L]], quote(note_described))
  note[[1L]] <- own_function(as.character(note[[1L]]))
  if (is_argument) inline(`if`, inline(missing, path), NULL, inline(`{`, path, note)) else note
}

# These probes are called so often that they first ask whether there is anything new.
guard_themselves <- function(probes) {
  all(vapply(probes, function(probe) as.character(probe[[1L]]) %in% known("self_guarded_note"), NA))
}

# One statement in a list, or `NULL`.
guarded_notes <- function(notes, probes, name, is_self_guarded) {
  code <- if (length(probes) > 0L) as.call(c(`{`, probes))
  if (!is.null(code) && !is_self_guarded) code <- inline(`if`, inline(own_function("is_probed_call")), code)
  is_noted <- inline(own_function("is_noted_call"), name)
  if (length(notes) > 0L) code <- inline(`if`, is_noted, as.call(c(`{`, notes)), code)
  if (!is.null(code)) list(inline(`if`, inline(is.environment, own_namespace), code))
}
