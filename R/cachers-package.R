#' @keywords internal
#' @section Where to start:
#' To make a slow function remember its results, wrap it in [cached()], as in `fit <- cached(fit_model)`. To store
#' values under keys of your own, make a cache with [cache_mem()] or [cache_disk()], and use the methods in
#' [cache_methods]. To share results among machines, use [cache_redis()], [cache_dbi()] or [cache_s3()].
#'
#' `vignette("cachers")` introduces both, and `vignette("recipes")` solves common problems.
#' [cachers_options] lists the options.
#' @importFrom utils object.size
#' @useDynLib cachers, .registration = TRUE, .fixes = "C_"
"_PACKAGE"

.onLoad <- function(libname, pkgname) {
  load_adapters()
  load_dependency_kinds()
  .Call(C_initialize, asNamespace(pkgname), session$known)
  for (package in names(session$probes)) setHook(packageEvent(package, "onLoad"), update_probes)
  session$is_loaded <- TRUE
  session$events <- session$swaps <- list()
  session$depth <- session$unwatched_depth <- session$guesses_left <- session$file_count <- 0
  session$origins <- new.env(parent = emptyenv())
  session$setting_kinds <- new.env(parent = emptyenv())
  session$setting_hashes <- new.env(parent = emptyenv())
  session$versions <- new.env(parent = emptyenv())
  session$argument_plans <- fastmap::fastmap()
  session$package_facts <- new.env(parent = emptyenv())
  session$watchers <- new.env(parent = emptyenv())
  session$process <- Sys.getpid()
  session$links <- new.env(parent = emptyenv())
  session$curl_clients <- new.env(parent = emptyenv())
  session$handles <- fastmap::fastmap()
  session$names <- new.env(parent = emptyenv())
  session$handles_kept <- session$last_throw_out <- session$statement_count <- 0
  session$is_in_statement <- session$is_paused <- session$is_in_code_key <- FALSE
  session$numbered_connections <- new.env(parent = emptyenv())
}

.onUnload <- function(libpath) {
  session$is_loaded <- FALSE
  for (event in lapply(names(session$probes), packageEvent, "onLoad")) {
    setHook(event, Filter(function(hook) !identical(hook, update_probes), getHook(event)), "replace")
  }
}
