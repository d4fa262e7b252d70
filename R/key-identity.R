# Which object a pointer is.

# Random, so that no other object has it in any process. A fork's copy can change by itself, and gets a new one.
token_of <- function(object) {
  notes <- notes_on(object)
  if (!identical(notes$process, Sys.getpid())) {
    notes$process <- Sys.getpid()
    notes$token <- .Call(C_random_text, 32L)
  }
  notes$token
}

# A weak reference counts by the object that it refers to.
pointer_parts <- function(pointer) {
  is_weak <- rlang::is_weakref(pointer)
  object <- if (is_weak) rlang::wref_key(pointer) else pointer
  list(if (!is.null(object)) token_of(object), if (is_weak) rlang::wref_value(pointer), attributes(pointer))
}
