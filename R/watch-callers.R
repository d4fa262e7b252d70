# Whose code has called a watcher.

is_watching <- function() {
  !is.null(session$interest) && session$depth > session$unwatched_depth
}

# The name of the package whose code runs in this frame, or `NULL` for a script's.
package_of_frame <- function(env) {
  .Call(C_package_of_frame, env, session$interest$scopes)
}

is_users_frame <- function(env) {
  package <- package_of_frame(env)
  is.null(package) || is_own_package(package)
}

caller_of <- function(frame) {
  do.call(parent.frame, list(), envir = frame)
}

# Whether the user's code has called the watcher. What a package calls by `name` is that package's own business.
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
  !identical(head, as.name(name)) && !rlang::is_call(head, "::") && !identical(topenv(caller, NULL), namespace)
}

# The package on whose behalf R's own functions have called the watcher with this frame. That is "" for a script, and
# `NULL` if the call is no part of the computation.
responsible_package <- function(frame) {
  if (!is_watching() || is_loading()) {
    return(NULL)
  }
  for (step in seq_len(sys.nframe())) {
    frame <- caller_of(frame)
    package <- package_of_frame(frame) %||% ""
    if (!package %in% r_packages || package == "compiler") break
  }
  if (package != "cachers" && package != "compiler") package
}

is_probed_call <- function() {
  !is.null(responsible_package(parent.frame()))
}

# What a package does as it loads happens once in a process, and so is no part of a call.
note_loading <- function(...) {
  if (!is_loading()) session$loading <- list(number = sys.parent(), frame = parent.frame())
}

is_loading <- function() {
  loading <- session$loading
  !is.null(loading) && loading$number < sys.nframe() && identical(sys.frame(loading$number), loading$frame)
}

# Whether nothing of this name has been noted in the innermost call.
is_first_note <- function(name) {
  noted <- session$interest$noted
  is_first <- !is.null(noted) && is.null(noted[[name]])
  if (is_first) noted[[name]] <- TRUE
  is_first
}
