# Finds the files of R/ that call each other, directly or in a longer circle.

# A list with an element for each file: the names that it uses from other files, by file.
uses_between <- function(files) {
  code <- lapply(files, function(file) as.list(parse(file, keep.source = FALSE)))
  defined <- lapply(code, function(statements) {
    assignments <- Filter(function(statement) rlang::is_call(statement, "<-"), statements)
    vapply(assignments, function(assignment) deparse(assignment[[2L]], backtick = FALSE), "")
  })
  home <- stats::setNames(rep(basename(files), lengths(defined)), unlist(defined))
  if (anyDuplicated(names(home))) stop("R/ defines `", names(home)[duplicated(names(home))][[1L]], "` twice.")
  Map(basename(files), code, f = function(file, statements) {
    used <- intersect(unlist(lapply(statements, names_used)), names(home)[home != file])
    split(used, home[used])
  })
}

# Calls in quoted code count too, since it is evaluated sooner or later.
names_used <- function(statement) {
  c(codetools::findGlobals(as.function(list("..." = rlang::missing_arg(), statement))), quoted_calls(statement))
}

quoted_calls <- function(code, is_quoted = FALSE) {
  if (!is.call(code)) {
    return(NULL)
  }
  own <- if (is_quoted && is.symbol(code[[1L]])) as.character(code[[1L]])
  c(own, unlist(lapply(as.list(code), quoted_calls, is_quoted || rlang::is_call(code, c("quote", "bquote")))))
}

# A line for each use that is part of a circle.
call_cycles <- function(files) {
  uses <- uses_between(files)
  reaches <- t(vapply(uses, function(used) names(uses) %in% names(used), logical(length(uses))))
  colnames(reaches) <- names(uses)
  for (via in names(uses)) reaches <- reaches | outer(reaches[, via], reaches[via, ])
  as.character(unlist(lapply(names(uses), function(file) {
    back <- Filter(function(other) reaches[other, file], names(uses[[file]]))
    sprintf("R/%s uses %s of %s, which leads back to it", file, vapply(uses[[file]][back], toString, ""), back)
  })))
}
