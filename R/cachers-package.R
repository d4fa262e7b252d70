#' @keywords internal
#' @section Options:
#' `cachers.threads` is the most threads, R's own included, that compress or
#' inflate one large value. The default is 2. They end before the call returns.
#' @useDynLib cachers, .registration = TRUE, .fixes = "C_"
"_PACKAGE"

.onLoad <- function(libname, pkgname) {
  .Call(C_initialize, asNamespace(pkgname))
}

`%||%` <- function(x, fallback) if (is.null(x)) fallback else x
