# data.table, which changes its tables in place, and plain data frames too.

adapter_data_table <- function() {
  list(
    names = list(
      in_place_package = "data.table", table_class = "data.table",
      table_mark = ".internal.selfref", idle_pointer = ".internal.selfref", incidental_part = ".internal.selfref",
      table_aid = c("index", ".data.table.locked"), text_evaluator = "substitute2", class_setter = "setattr",
      outside = "fread", changer = c("set", "setattr")
    ),
    file_notes = list(
      data.table = list(fread = ~note_input(input), fread = ~note_read(file), fread = ~note_command(cmd))
    )
  )
}

with_copied_tables <- function(value) {
  map_tables(value, data.table::copy)
}

with_usable_tables <- function(value) {
  map_tables(value, ready_for_use)
}

# Serializing drops the room that a data.table keeps for new columns.
ready_for_use <- function(value) {
  if (inherits(value, "data.table") && isNamespaceLoaded("data.table")) data.table::setalloccol(value) else value
}

map_tables <- function(value, fn, depth = 0L) {
  if (typeof(value) != "list" || depth >= 20L || !isTRUE(mutable_parts(value)$has_table)) {
    value
  } else if (inherits(value, "data.table")) {
    fn(value)
  } else {
    elements <- lapply(unclass(value), map_tables, fn, depth + 1L)
    `attributes<-`(elements, attributes(value))
  }
}
