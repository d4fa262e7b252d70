# Reading and building R code.

formals_of <- function(fn) {
  as.list(formals(if (is.primitive(fn)) args(fn) %||% function(...) NULL else fn))
}

# The calls hold their functions, so that no argument or variable can hide them.
inline <- function(fn, ...) {
  as.call(list(fn, ...))
}

empty_formals <- function(names) {
  `names<-`(rep(list(rlang::missing_arg()), length(names)), names)
}

# As `head(x = x, ...)`.
passing_on <- function(head, names, is_by_position = FALSE) {
  as.call(c(head, `names<-`(lapply(names, as.name), replace(names, is_by_position | names == "...", ""))))
}

mentions_in <- function(code) {
  mentions <- .Call(C_mentions, code)
  names(mentions) <- c("name", "use", "detail")
  mentions
}

code_of <- function(fn) {
  call("function", formals(fn), body(fn))
}
