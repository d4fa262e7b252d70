# The settings and versions that the key of some code covers.

# Rust calls this. Only `NULL` for none leaves the key as it is.
unusual_settings <- function() {
  contrasts <- getOption("contrasts")
  generator <- RNGkind()
  are_usual <- is.null(contrasts) || identical(unname(contrasts), c("contr.treatment", "contr.poly"))
  c(
    if (!are_usual) list(contrasts = contrasts),
    if (!identical(generator, c("Mersenne-Twister", "Inversion", "Rejection"))) list(generator = generator)
  )
}

# Rust calls this. A version has the same form whichever way it was read.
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
