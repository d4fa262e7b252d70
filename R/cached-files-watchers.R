# Makes *watchers*. A watcher is a copy of a function such as `read.csv()` that first notes its path.
#
# Nothing tells a watcher from its function: they are `identical()`, and have the same `body()`. So one may end up in a
# result or in another process, where it notes nothing.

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

# It runs the function's own byte code in its own frame, so errors, `missing()` and `parent.frame()` stay as they are.
new_watcher <- function(fn, name, is_direct) {
  notes <- if (isNamespace(topenv(environment(fn))) && is.call(body(fn))) notes_for(fn, name)
  if (length(notes) == 0L) {
    return(NULL)
  }
  is_after <- vapply(notes, function(note) ".value" %in% all.names(note), NA)
  notes <- lapply(unname(notes), guarded_note, names(formals(fn)), if (!is_direct) name)
  code <- .Call(C_compiled_body, fn)
  if (any(is_after)) {
    result <- if (name %in% invisible_functions) inline(invisible, quote(.value)) else quote(.value)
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
