# How arrow's objects count. Each is a pointer to something that does not change, except for the readers.

adapter_arrow <- function() {
  list(
    names = list(opaque_class = "ArrowObject", database_file_class = "FileSystemDataset"),
    paths = list(FileSystemDataset = function(x) x$files),
    views = list(ArrowObject = function(x, is_whole, visited) if (is.environment(x)) arrow_parts(x, visited))
  )
}

arrow_parts <- function(object, visited) {
  if (inherits(object, c("RecordBatchReader", "InputStream"))) {
    return("connection")
  }
  # Setting a table's metadata gives it another pointer.
  pointer <- watch_view(visited, function() object$pointer())
  notes <- notes_on(pointer)
  if (is.null(notes$hash)) notes$hash <- list(tryCatch(arrow_hash(object), error = function(error) NULL))
  list(class(object), notes$hash[[1L]] %||% pointer)
}

# `NULL` for what has no contents to compare, as a dataset or an expression.
arrow_hash <- function(object) {
  if (inherits(object, "ArrowTabular")) {
    cache_key(arrow::write_to_raw(object))
  } else if (inherits(object, c("Array", "ChunkedArray"))) {
    cache_key(arrow::write_to_raw(arrow::arrow_table(values = object)))
  } else if (inherits(object, "Schema")) {
    cache_key(object$serialize())
  }
}
