# What a result needs in order to work.

# The packages of its classes, which a hit loads. Stored: their names.
dependency_packages <- function() {
  list(
    record_result = function(contents, state, value) {
      if (length(contents$classes) > 0L) packages_of_classes(contents$classes)
    },
    check = function(packages, state, lookup) {
      unmet <- NULL
      for (package in packages) {
        if (!load_quietly(package)) unmet <- c(unmet, sprintf("package %s, which can't be loaded", package))
      }
      unmet
    },
    is_quick = always
  )
}

# Stored: one of its pointers in a list, which shows whether they have died.
dependency_pointer <- function() {
  list(
    record_result = function(contents, state, value) if (!identical(state$pack, identity)) contents$pointer,
    check = function(boxed, state, lookup) {
      if (!.Call(C_is_alive, boxed[[1L]])) "a pointer in the result, which has died"
    }
  )
}

always_loaded <- c("base", "methods", "stats", "utils", "graphics", "grDevices", ".GlobalEnv")

# `classes` is a list of `class` attributes.
packages_of_classes <- function(classes) {
  loaded <- loadedNamespaces()
  if (!identical(loaded, session$class_homes$loaded)) {
    session$class_homes <- list(loaded = loaded, by_class = new.env(parent = emptyenv()))
  }
  known <- session$class_homes$by_class
  packages <- unlist(lapply(classes, attr, "package"))
  for (class in unique(unlist(classes))) {
    if (is.na(class) || !nchar(class, "bytes") %in% 1:256) next
    if (is.null(known[[class]])) known[[class]] <- homes_of_class(class, loaded)
    packages <- c(packages, known[[class]])
  }
  packages <- packages[packages %in% loaded & !packages %in% always_loaded]
  if (length(packages) > 0L) unique(packages)
}

# Many packages have methods for the classes of others. Its own has the most for R's generics, such as `print()`.
homes_of_class <- function(class, loaded) {
  if (grepl("::", class, fixed = TRUE, useBytes = TRUE)) {
    # That is how S7 names them.
    return(sub("::.*", "", class, useBytes = TRUE))
  }
  if (any(vapply(paste0(c("print.", "format.", "as.data.frame."), class), binds, NA, env = baseenv()))) {
    return(character())
  }
  packages <- setdiff(loaded, "base")
  counts <- vapply(packages, FUN.VALUE = 0, function(package) {
    methods <- .getNamespaceInfo(asNamespace(package), "S3methods")
    generics <- if (is.matrix(methods)) as.character(methods[as.character(methods[, 2L]) == class, 1L])
    sum(vapply(generics, is_generic_of_r, NA))
  })
  packages[counts > 0 & counts == max(counts)]
}

is_generic_of_r <- function(name) {
  name %in% c("Ops", "Math", "Summary") || binds(baseenv(), name) || binds(asNamespace("stats"), name)
}
