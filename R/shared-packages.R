# Which packages are the user's own. Their code is followed as a script's is, and a published one counts by its version.

r_packages <- c(
  "base", "compiler", "datasets", "graphics", "grDevices", "grid", "methods", "parallel", "splines", "stats", "stats4",
  "tools", "utils"
)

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

# Each version has a hash of what else tells one installation from another, if there is any such thing.
package_versions <- function(packages) {
  if (length(packages) == 0L) {
    return(character())
  }
  versions <- vapply(packages, package_version_of, "")
  if (length(versions) > 1L) by_name(versions) else versions
}

# Looking at an import that is not loaded takes a millisecond, so for a second the last look is good enough.
package_version_of <- function(package) {
  known <- session$versions[[package]]
  is_recent <- !is.null(known) && (known$are_all_loaded || .Call(C_seconds_since, known$time) < 1)
  if (!is_recent || is.null(known$homes[[1L]]) || !identical(lapply(known$names, .getNamespace), known$homes)) {
    names <- c(package, imports_of(package))
    own <- installation_of(package)
    rest <- c(lapply(names[-1L], function(other) installation_of(other)[c("version", "files")]), own$files)
    homes <- lapply(names, .getNamespace)
    known <- session$versions[[package]] <- list(
      version = if (length(rest) == 0L) own$version else sprintf(
        "%s (%s)", own$version, substr(cache_key(rest), 1L, 8L)
      ),
      names = names, homes = homes, are_all_loaded = !any(vapply(homes, is.null, NA)), time = .Call(C_seconds_since, 0)
    )
  }
  known$version
}

# All that a package imports or attaches, directly or not, apart from R's own.
imports_of <- function(package) {
  found <- character()
  pending <- package
  while (length(pending) > 0L) {
    imports <- unlist(lapply(pending, function(name) installation_of(name)$imports))
    pending <- setdiff(imports, c(found, package, r_packages))
    found <- c(found, pending)
  }
  sort(found, method = "radix")
}

# `list(version, imports, files)`. A loaded package is the one that runs, whatever has been installed since.
installation_of <- function(package) {
  home <- .getNamespace(package)
  known <- session$package_facts[[package]]
  if (!is.null(home) && identical(known$home, home)) {
    return(known)
  }
  folder <- if (is.null(home) || package == "base") system.file(package = package) else getNamespaceInfo(home, "path")
  stamp <- list(folder, file.mtime(file.path(folder, "DESCRIPTION")))
  if (!identical(known$stamp, stamp) || !is.null(home)) {
    known <- c(read_installation(package, folder, home), list(stamp = stamp))
  }
  session$package_facts[[package]] <- replace(known, "home", list(home))
}

read_installation <- function(package, folder, home) {
  file <- file.path(folder, "DESCRIPTION")
  fields <- if (nzchar(folder) && file.exists(file)) read.dcf(file, c("Version", "Depends", "Imports"))[1L, ]
  version <- if (is.null(home)) fields[["Version"]] else getNamespaceVersion(package)
  imports <- unlist(strsplit(gsub("[(][^)]*[)]|[[:space:]]", "", fields[c("Depends", "Imports")]), ","))
  is_installed <- dir.exists(file.path(folder, "Meta"))
  # A version has the same form whichever way it was read.
  numbers <- if (!is.null(version)) strtoi(strsplit(version, "[.-]")[[1L]], 10L)
  list(
    version = if (is.null(version)) "not installed" else paste(numbers, collapse = "."),
    imports = setdiff(imports, c("R", "cachers", NA)),
    files = if (is_installed && !package %in% r_packages && is_own_package(package)) installed_files(folder)
  )
}

# The state of a package's code, data and other files. The rest has the time of the installation in it.
installed_files <- function(folder) {
  parts <- setdiff(list.files(folder), c("DESCRIPTION", "Meta", "help", "html", "doc"))
  .Call(C_places_of, file.path(folder, sort(parts, method = "radix")), "folder", "")$state
}
