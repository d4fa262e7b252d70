# Which packages are the user's own. Their code is followed as a script's is, and a published one counts by its version.

is_own_package <- function(package) {
  origin_of(package) != "published"
}

# "own" for one that calls `cached()` or is being developed, "unknown" for one that names no repository, and otherwise
# "published".
origin_of <- function(package) {
  if (package == "base" || package == "cachers") {
    return("published")
  }
  home <- .getNamespace(package)
  known <- session$origins[[package]]
  if (is.null(home) || !identical(known$home, home)) {
    known <- session$origins[[package]] <- list(home = home, origin = recorded_origin(package, home))
  }
  known$origin
}

recorded_origin <- function(package, home) {
  if (!is.null(home$.__DEVTOOLS__)) {
    return("own")
  }
  folder <- if (is.null(home)) find.package(package, quiet = TRUE) else getNamespaceInfo(home, "path")
  file <- file.path(folder, "Meta", "package.rds")
  fields <- if (isTRUE(file.exists(file))) readRDS(file)$DESCRIPTION else c(Priority = "base")
  if (any(grepl("(^|[ ,\n])cachers($|[ ,(\n])", fields[c("Depends", "Imports", "Suggests")]))) {
    "own"
  } else if (any(c("Repository", "Date/Publication") %in% names(fields)) || fields["Priority"] %in% "base") {
    "published"
  } else {
    "unknown"
  }
}

# For a package that calls `cached()` without saying so in its DESCRIPTION.
note_caller_of_cached <- function(package) {
  home <- if (!is.null(package)) .getNamespace(package)
  if (!is.null(home)) session$origins[[package]] <- list(home = home, origin = "own")
}

load_quietly <- function(package) {
  isNamespaceLoaded(package) || suppressPackageStartupMessages(requireNamespace(package, quietly = TRUE))
}

# A version has the same form whichever way it was read.
package_versions <- function(packages) {
  if (length(packages) == 0L) {
    return(character())
  }
  by_name(vapply(packages, FUN.VALUE = "", function(package) {
    version <- if (isNamespaceLoaded(package)) getNamespaceVersion(package) else installed_version(package)
    if (is.null(version)) "not installed" else paste(strtoi(strsplit(version, "[.-]")[[1L]], 10L), collapse = ".")
  }))
}

installed_version <- function(package) {
  tryCatch(as.character(utils::packageVersion(package)), error = function(error) NULL)
}
