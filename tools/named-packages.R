# Finds where the general code of `cached()` and of keys names a package that cachers does not import.

# Those that we suggest, and those that an adapter knows.
other_packages <- function(namespace) {
  suggested <- strsplit(gsub("[(][^)]*[)]|\\s", "", read.dcf("DESCRIPTION", "Suggests")), ",")[[1L]]
  known <- namespace$session$known
  adapted <- c(unlist(known[endsWith(names(known), "_package")]), names(namespace$session$file_notes))
  own <- c("cachers", "fastmap", "rlang", rownames(utils::installed.packages(.Library, priority = "base")))
  setdiff(c(suggested, adapted, "box", "S7"), own)
}

named_packages <- function(namespace) {
  files <- c(
    list.files("R", "^(adapters|cached|dependenc|key|known|result|shared|watch)", full.names = TRUE),
    list.files("src/rust/src/cached", recursive = TRUE, full.names = TRUE),
    file.path("src/rust/src/inspect", c("cache_key.rs", "encoder.rs", "hash.rs", "incidental.rs", "proxy.rs"))
  )
  packages <- paste(gsub(".", "[.]", other_packages(namespace), fixed = TRUE), collapse = "|")
  # As a string, or at the start of a class's name. Rust has a `fs::` of its own.
  in_text <- sprintf("\"(%s)[\"_.]", packages)
  as.character(unlist(lapply(files, function(file) {
    lines <- readLines(file)
    pattern <- if (endsWith(file, ".R")) sprintf("%s|\\b(%s)::", in_text, packages) else in_text
    is_comment <- grepl("^\\s*(#|//)", lines)
    sprintf("%s:%d names a package outside its adapter", file, which(grepl(pattern, lines) & !is_comment))
  })))
}
